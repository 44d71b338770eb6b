"""The exact sweep of a loop gain, and the margins that are read from it."""
