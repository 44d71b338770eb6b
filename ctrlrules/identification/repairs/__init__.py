"""Mend the faults of a log that show without a model, and keep the part that is good."""
