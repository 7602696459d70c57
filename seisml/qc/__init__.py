"""Measures, figures and the report."""
