"""Frequency responses in either exact form, and the grids on which they are taken."""
