"""A setting travels one way: it is typed, composed, checked, and then used."""

from seisml.runtime.config.request import Request
from seisml.runtime.config.resolving import resolve

__all__ = ["Request", "resolve"]
