"""Which signal is the input, which the output and which the set point."""
