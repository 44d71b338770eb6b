"""The first exact form, a ratio of quasi-polynomials, with its text and its conversions."""
