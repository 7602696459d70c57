"""Matching one volume to another from a design window: what `equalize` and `offsets` share."""
