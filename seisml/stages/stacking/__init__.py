"""Aligns, weighs and stacks several images of one earth."""
