"""Hydra config groups, shipped as `seisml.configs`."""
