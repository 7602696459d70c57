"""`task=equalize`: time-lapse cross-equalization."""
