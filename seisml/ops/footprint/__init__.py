"""Acquisition footprint: stripes of gain, of timing and of added noise, in any direction."""
