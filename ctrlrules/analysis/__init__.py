"""Frequency response, stability and margins."""
