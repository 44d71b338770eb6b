"""Designs as text and as tables."""
