"""`task=enhance`: deterministic steps on one stack."""
