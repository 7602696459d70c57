"""`task=enhance`: a chain of steps on one stack."""
