"""Deterministic geophysics: plain functions, tensors in and out."""
