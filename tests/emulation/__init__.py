"""An emulated CUDA device over CPU memory. seisml knows nothing of it.

Tensors on it say that they are on `cuda`, refuse to mix with others, and are counted. Kernels run
from their CUDA source, built by g++. It does not model timing, or the order of streams.
"""

from emulation.runtime import emulated
from emulation.tensors import Gpu

__all__ = ["Gpu", "emulated"]
