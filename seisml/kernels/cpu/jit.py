"""How the CPU twins are compiled.

Plain loops vectorise when their indices are unsigned (`index`), which drops Numba's test for
negative ones, and their constants are float32. Loops that gather use `simd`.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.codegen import get_host_cpu_features
from numba.core.types.misc import unliteral
from numpy.typing import NDArray

if numba.config.DISABLE_JIT:
    raise ImportError("seisml's CPU kernels run only when compiled. Unset NUMBA_DISABLE_JIT.")

Floats = NDArray[np.float32]
Ints = NDArray[np.int32]
index: Any = np.uint64
i64: Any = np.int64
f32 = np.float32

_FEATURES = numba.config.CPU_FEATURES
FEATURES = set((get_host_cpu_features() if _FEATURES is None else _FEATURES).split(","))
"""Those of the processor that Numba compiles for, such as "+avx2"."""
LANES = 16 if "+avx512f" in FEATURES else 8
"""The floats in a vector: one register of AVX-512 or AVX2, or two of NEON or SSE."""

# No "reassoc": sums keep their order, so a trace's result cannot depend on its tile.
OPTIONS = {"fastmath": {"nsz", "contract"}, "error_model": "numpy", "no_cfunc_wrapper": True}


def _helper(**options: bool) -> Callable[[Callable[..., Any]], Any]:
    """Left alone, Numba compiles a helper again for each constant that it is called with."""

    def decorate(function: Callable[..., Any]) -> Any:
        helper = numba.njit(no_cpython_wrapper=True, **options, **OPTIONS)(function)
        resolve = helper.get_call_template
        helper.get_call_template = lambda given, named: resolve((*map(unliteral, given),), named)
        return helper

    return decorate


serial = _helper(_nrt=True)
# The others allocate nothing, so they go without reference counts, which are atomic and slow.
inlined = _helper(_nrt=False, forceinline=True)
called = _helper(_nrt=False)

_LINE = 16


@serial
def aligned(size: int) -> Floats:
    """A vector that straddles two cache lines takes twice as long to store."""
    room = np.empty(size + _LINE, np.float32)
    return room[_LINE - i64(room.ctypes.data) // 4 % _LINE :]


@serial
def aligned_zeros(size: int) -> Floats:
    room = aligned(size)
    for k in range(index(len(room))):
        room[k] = 0
    return room
