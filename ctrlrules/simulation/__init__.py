"""Time responses with the exact delay, and their indices."""
