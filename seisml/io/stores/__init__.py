"""Volumes that do not come as SEG-Y."""
