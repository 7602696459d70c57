"""Runs a kernel on its tensors' device: the CUDA source through CuPy, or the Numba twin."""

import atexit
import functools
import os
import re
import shutil
import sys
import tempfile
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass, field
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.kernels.cpu.twin import Argument, Twin

BLOCK_THREADS = 128
_POINTER_TYPES = {"float": torch.float32, "int": torch.int32}
_SCALAR_TYPES: dict[str, Any] = {"float": np.float32, "int": np.int32, "long long": np.int64}


@dataclass(frozen=True)
class Parameter:
    """One parameter of a `__global__` function."""

    name: str
    c_type: str
    is_pointer: bool


@dataclass(frozen=True)
class Kernel:
    """The function `name` in `name.cu`, and the Numba twin that does the same work.

    Both take the same arrays in the same order. The twin reads
    sizes from the arrays' shapes; the CUDA function gets the sizes as trailing arguments.
    """

    name: str
    twin: Twin
    defines: Mapping[str, int] = field(default_factory=dict)

    @functools.cached_property
    def source(self) -> str:
        """With its includes in place, so that NVRTC needs no search path."""

        def read(name: str) -> str:
            return files(__package__).joinpath(name).read_text(encoding="ascii")

        return re.sub(r'#include "(.+)"', lambda line: read(line[1]), read(f"{self.name}.cu"))

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        declared = self.source.split(f"__global__ void {self.name}(")[1].split(")")[0]
        pattern = r"(float|int|long long)(\*?) (?:__restrict__ )?(\w+)"
        found = re.findall(pattern, declared)
        return [Parameter(name, c_type, bool(star)) for c_type, star, name in found]

    def options(self, **defines: int) -> tuple[str, ...]:
        """Compiler options, with `defines` in place of the defaults."""
        values = {**self.defines, **defines}
        return ("--std=c++17", *(f"-D{key}={value}" for key, value in values.items()))

    def __call__(
        self, *arguments: Argument, sizes: Sequence[int], threads: int, jobs: int, **defines: int
    ) -> None:
        """`threads` are CUDA's, and `jobs` the twin's."""
        device = self._checked_device([*arguments, *sizes])
        if threads == 0 or device.type == "meta":
            return
        if on_gpu(device):
            self._launch([*arguments, *sizes], device, threads, self.options(**defines))
        else:
            self.twin(arguments, jobs)

    def _checked_device(self, arguments: Sequence[Argument]) -> torch.device:
        """CuPy checks nothing, and Numba no bounds, so a mismatch would corrupt memory."""
        devices = set()
        for parameter, value in zip(self.parameters, arguments, strict=True):
            if isinstance(value, Tensor):
                wanted = _POINTER_TYPES[parameter.c_type] if parameter.is_pointer else None
                if value.dtype != wanted or not value.is_contiguous():
                    raise TypeError(f"{self.name}: {parameter.name} must be contiguous {wanted}")
                devices.add(value.device)
            elif parameter.is_pointer:
                raise TypeError(f"{self.name}: {parameter.name} must be a tensor")
        if len(devices) > 1:
            raise ValueError(f"{self.name}: tensors are on several devices: {devices}")
        return devices.pop()

    def _launch(
        self,
        arguments: Sequence[Argument],
        device: torch.device,
        threads: int,
        options: tuple[str, ...],
    ) -> None:
        cupy = require_cupy()
        with torch_stream(device):
            packed = tuple(
                cupy.from_dlpack(value) if p.is_pointer else _SCALAR_TYPES[p.c_type](value)
                for p, value in zip(self.parameters, arguments, strict=True)
            )
            blocks = -(-threads // BLOCK_THREADS)
            _compiled(self.source, self.name, options)((blocks,), (BLOCK_THREADS,), packed)


def on_gpu(device: torch.device) -> bool:
    if device.type not in ("cpu", "cuda"):
        raise InputError(f"No kernels for {device.type} tensors. Move them to cpu or cuda.")
    return device.type == "cuda"


@functools.cache
def _choose_cupy_cache() -> None:
    """CuPy makes its cache as it is imported, and fails in a container without a home."""
    folder = Path(os.environ.get("CUPY_CACHE_DIR") or "~/.cupy/kernel_cache")
    try:
        folder.expanduser().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder.expanduser()).close()
    except (OSError, RuntimeError):
        os.environ["CUPY_CACHE_DIR"] = temporary = tempfile.mkdtemp(prefix="seisml-cupy-")
        atexit.register(shutil.rmtree, temporary, ignore_errors=True)
        warnings.warn(
            f"CuPy cannot keep its compiled kernels in {folder}, so every run compiles them again. "
            "Set CUPY_CACHE_DIR to a folder that you can write to.",
            stacklevel=1,
        )


def require_cupy() -> Any:
    if "cupy" not in sys.modules:
        _choose_cupy_cache()
    try:
        import cupy
    except ImportError as error:
        cuda = (torch.version.cuda or "13").split(".")[0]
        raise InputError(
            f"Running on a GPU needs CuPy, which cannot be imported ({error}). Run "
            f'pip install "cupy-cuda{cuda}x[ctk]" . Or set trainer=cpu.'
        ) from error
    return cupy


def torch_stream(device: torch.device) -> AbstractContextManager[Any]:
    """Makes torch's device and current stream CuPy's, so that their work stays in order."""
    cupy = require_cupy()
    stack = ExitStack()
    stack.enter_context(torch.cuda.device(device))
    stack.enter_context(cupy.cuda.Device(device.index))
    stack.enter_context(cupy.cuda.Stream.from_external(torch.cuda.current_stream(device)))
    return stack


@functools.cache
def _compiled(source: str, name: str, options: tuple[str, ...]) -> Any:
    return require_cupy().RawKernel(source, name, options=options)


def dense(tensor: Tensor, dtype: torch.dtype = torch.float32) -> Tensor:
    """`tensor` as the kernels need it. Kernels have no gradients."""
    return tensor.detach().to(dtype).contiguous()


def dense_spans(spans: Tensor | None, traces: Tensor) -> Tensor:
    """The live samples of `traces` as the kernels need them, within bounds; None is all."""
    shape, samples = (*traces.shape[:-1], 2), traces.shape[-1]
    if spans is None:
        spans = torch.arange(2, device=traces.device).mul_(samples).expand(shape)
    require_shape("spans", spans, shape)
    return dense(spans, torch.int32).clamp(0, samples)


def require_shape(name: str, tensor: Tensor, shape: Sequence[int]) -> None:
    if tuple(tensor.shape) != tuple(shape):
        raise ValueError(f"{name} has shape {tuple(tensor.shape)}; expected {tuple(shape)}")
