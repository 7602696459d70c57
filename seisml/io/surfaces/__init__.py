"""Horizons, polygons, wells, and the windows that they bound."""
