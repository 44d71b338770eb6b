"""The delay equation of a ratio of quasi-polynomials, and its responses."""
