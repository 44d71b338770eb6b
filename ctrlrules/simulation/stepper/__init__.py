"""The method of steps, which serves both exact forms, and the signals that it makes."""
