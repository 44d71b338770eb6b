"""The textbook designs that are no formula for a PID: lead, lag and Dahlin's controller."""
