"""Tiles, halos and spilling: how a survey larger than memory is processed."""
