"""Grids, axes and coordinates."""
