"""The delay equation of a network, and its responses."""
