"""The input, the output and the set point on common rows, within a window."""
