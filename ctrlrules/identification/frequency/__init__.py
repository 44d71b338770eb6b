"""A rational model with a delay, from a measured frequency response."""
