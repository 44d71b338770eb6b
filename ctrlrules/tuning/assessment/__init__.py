"""The one verdict: what speaks against a controller, on all that is known of the real loop."""
