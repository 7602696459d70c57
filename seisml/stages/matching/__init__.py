"""Matches one volume to another, from a design window."""
