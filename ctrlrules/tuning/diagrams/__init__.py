"""`optimize_loop`: the best parameters of any block diagram."""
