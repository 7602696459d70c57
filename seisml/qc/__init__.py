"""Measures, figures and the report."""

import os
import sys
from contextlib import suppress

# matplotlib refuses to load if MPLBACKEND names a backend that is not installed, as when Jupyter
# starts a command of another environment. Reports need none, but the caller may need theirs.
if "matplotlib" not in sys.modules and os.environ.get("MPLBACKEND"):
    _backend = os.environ.pop("MPLBACKEND")
    try:
        import matplotlib
    finally:
        os.environ["MPLBACKEND"] = _backend
    with suppress(ValueError):
        matplotlib.rcParams["backend"] = _backend
