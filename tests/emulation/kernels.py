"""As much of CuPy as seisml uses, with g++ in place of NVRTC and the GPU."""

import contextlib
import ctypes
import functools
import hashlib
import os
import subprocess
import types
from pathlib import Path

import numpy as np
import torch

from emulation.tensors import gpu_of

_PROGRAM = """
#include <algorithm>
#include <cmath>
#include <utility>
#define __global__
#define __device__ static
using std::max;
using std::min;
struct Index {{ unsigned x; }};
static thread_local Index blockIdx, blockDim, threadIdx;
{source}
template <class... Types, std::size_t... K>
static void call(void (*kernel)(Types...), void** values, std::index_sequence<K...>)
{{
    kernel(*static_cast<Types*>(values[K])...);
}}
template <class... Types> static void call(void (*kernel)(Types...), void** values)
{{
    call(kernel, values, std::index_sequence_for<Types...>{{}});
}}
extern "C" void launch(unsigned blocks, unsigned threads, void** values)
{{
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < blocks; ++blockIdx.x)
        for (threadIdx.x = 0; threadIdx.x < threads; ++threadIdx.x) call({name}, values);
}}
"""
_BUILT = Path(__file__).with_name("__pycache__")


@functools.cache
def _library(source, name, options):
    program = _PROGRAM.format(source=source, name=name)
    path = (
        _BUILT / f"{name}-{hashlib.sha256(repr((program, options)).encode()).hexdigest()[:16]}.so"
    )
    if not path.exists():
        _BUILT.mkdir(exist_ok=True)
        own = path.with_suffix(f".{os.getpid()}")
        command = ["g++", *options, "-O2", "-shared", "-fPIC", "-x", "c++", "-", "-o", own]
        subprocess.run(command, input=program, text=True, check=True)
        own.replace(path)
    return ctypes.CDLL(str(path))


def fake_cupy(gpu):
    def from_dlpack(tensor):
        assert gpu_of(tensor) == gpu.thread.device, "a kernel got a tensor of another device"
        with torch._C.DisableTorchFunction():
            return np.uint64(tensor.data_ptr())

    def raw_kernel(source, name, options):
        def launch(grid, block, arguments):
            gpu.launches += 1
            values = [np.array(value) for value in arguments]
            addresses = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
            _library(source, name, options).launch(*grid, *block, addresses)

        return launch

    def entered(_):
        return contextlib.nullcontext()

    cuda = types.SimpleNamespace(
        Device=entered, Stream=types.SimpleNamespace(from_external=entered)
    )
    return types.SimpleNamespace(RawKernel=raw_kernel, from_dlpack=from_dlpack, cuda=cuda)
