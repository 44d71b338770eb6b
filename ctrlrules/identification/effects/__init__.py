"""What a linear model leaves unexplained: nonlinearity, loads, and further dynamics."""
