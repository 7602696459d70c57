"""Lays surveys on one grid, ties them, and sums them."""
