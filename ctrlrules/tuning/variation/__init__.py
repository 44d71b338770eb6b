"""How a design fares when the plant is not the model."""
