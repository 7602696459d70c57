"""Cuts waveforms from a layer, learns their classes, and maps them."""
