"""Controller designs, checked on the exact loop."""
