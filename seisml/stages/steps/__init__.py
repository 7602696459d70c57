"""Deterministic steps that can be chained."""
