"""Stability as a parameter varies: the root locus, stabilising gains and stable delays."""
