"""Simple process models, from data or from a larger model."""
