"""Three ways to run a kernel: its twin, its CUDA source under the shim, and a real GPU."""

import contextlib
import functools
import os
import struct
import subprocess
import types
from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import require_tool

from seisml.kernels import convolve, launch, track

LETTERS = {np.dtype("f4"): b"f", np.dtype("i4"): b"i", np.dtype("i8"): b"q"}


@pytest.fixture(scope="session")
def fake_cupy(tmp_path_factory):
    """As much of CuPy as the launch code uses, with g++ in place of NVRTC and the GPU."""
    require_tool("g++")
    folder = tmp_path_factory.mktemp("shim")

    @functools.cache
    def build(source, name, options):
        stem = folder / f"{name}{len(list(folder.iterdir()))}"
        stem.with_suffix(".cu").write_text(source)
        checks = ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
        names = [f'-DKERNEL_FILE="{stem}.cu"', f"-DKERNEL={name}"]
        shim = Path(__file__).with_name("shim.cpp")
        subprocess.run(["g++", *options, *checks, *names, shim, "-o", stem], check=True)
        return stem

    def raw_kernel(source, name, options):
        def run(grid, block, arguments):
            message = struct.pack("qq", *grid, *block)
            for value in arguments:
                letter = LETTERS[value.dtype]
                message += letter.upper() if isinstance(value, np.ndarray) else letter
                message += struct.pack("q", value.nbytes) + value.tobytes()
            environment = os.environ | {"ASAN_OPTIONS": "detect_leaks=0"}
            program = build(source, name, options)
            done = subprocess.run(program, input=message, capture_output=True, env=environment)
            assert done.returncode == 0, done.stderr.decode()
            at = 0
            for array in (value for value in arguments if isinstance(value, np.ndarray)):
                array.flat = np.frombuffer(done.stdout, array.dtype, array.size, at)
                at += array.nbytes

        return run

    return types.SimpleNamespace(RawKernel=raw_kernel, from_dlpack=torch.Tensor.numpy)


@pytest.fixture
def shim(fake_cupy, monkeypatch):
    """Sends CPU tensors down the GPU's launch path."""
    for module in (launch, track, convolve):
        monkeypatch.setattr(module, "on_gpu", lambda device: True)
    monkeypatch.setattr(launch, "require_cupy", lambda: fake_cupy)
    monkeypatch.setattr(launch, "torch_stream", lambda device: contextlib.nullcontext())
    launch._compiled.cache_clear()
    yield
    launch._compiled.cache_clear()


@pytest.fixture(params=["twin", "shim", pytest.param("gpu", marks=pytest.mark.gpu)])
def place(request):
    """A function that puts an array where the backend in hand works."""
    if request.param == "shim":
        request.getfixturevalue("shim")
    device = "cuda" if request.param == "gpu" else "cpu"
    return lambda array: None if array is None else torch.tensor(array, device=device)
