"""Least squares for every kind of model, their ranking, and the plausible ones."""
