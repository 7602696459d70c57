"""`task=demultiple`: multiples taken out of flattened gathers."""
