"""How the CPU twins are compiled.

Plain loops vectorise when their indices are unsigned (`index`), which drops Numba's test for
negative ones, and their constants are float32. Loops that gather use `simd`.
"""

from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]
index: Any = np.uint64
i64: Any = np.int64
f32 = np.float32

# No "reassoc": sums keep their order, so a trace's result cannot depend on its tile.
OPTIONS = {"fastmath": {"nsz", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}
serial = numba.njit(_nrt=True, no_cpython_wrapper=True, **OPTIONS)
# Helpers allocate nothing, so they go without reference counts, which are atomic and slow.
inlined = numba.njit(_nrt=False, forceinline=True, no_cpython_wrapper=True, **OPTIONS)

_LINE = 16


@serial
def aligned_zeros(size: int) -> Floats:
    """A vector that straddles two cache lines takes twice as long to store."""
    room = np.zeros(size + _LINE, np.float32)
    return room[_LINE - i64(room.ctypes.data) // 4 % _LINE :]
