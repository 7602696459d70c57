"""Adapts a network to the survey, judges it on held-out windows, and applies it that far."""
