"""Stability by a count of roots, and the rightmost roots themselves."""
