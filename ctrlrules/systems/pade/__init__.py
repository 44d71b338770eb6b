"""The Padé model that python-control sees, and the way back from one to the exact delay."""
