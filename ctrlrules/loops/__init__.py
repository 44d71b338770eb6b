"""The PID controller, block diagrams and the named control structures."""
