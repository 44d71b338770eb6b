"""`optimize`: the best PID for one plant, within limits on its robustness."""
