"""The discrete controller, its loop around a continuous plant, and that loop's margins."""
