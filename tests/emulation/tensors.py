"""Tensors that report `cuda`: their storages carry a tag, which two torch modes pass on."""

import collections
import sys
import threading
import weakref
from dataclasses import dataclass, field

import torch
from torch import Tensor
from torch._C import _functorch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode

aten = torch.ops.aten
_READS_BACK = {
    aten._local_scalar_dense.default,
    aten.nonzero.default,
    aten.masked_select.default,
    aten.bincount.default,
    aten.equal.default,
    aten._unique2.default,
    aten._linalg_check_errors.default,
}
_ANY_DEVICES = {"_has_compatible_shallow_copy_type", "__set__", "expand_as", "view_as", "backward"}


class _Thread(threading.local):
    device = 0
    stream = None
    target = None
    """The GPU on which the torch function in hand makes its tensors."""


@dataclass
class Gpu:
    """The machine to emulate, and what was done on it.

    `uploads` and `waits` count, by the line that caused them, the copies and the reads that make
    the computing thread wait for the GPU. `peak`, and what has `crossed` the bus, are in bytes.
    """

    count: int = 1
    memory: float = 16e9
    name: str = "Emulated GPU"
    capability: tuple = (8, 0)
    uploads: collections.Counter = field(default_factory=collections.Counter)
    waits: collections.Counter = field(default_factory=collections.Counter)
    contexts: set = field(default_factory=set)
    streams: int = 0
    launches: int = 0
    used: int = 0
    peak: int = 0
    crossed: int = 0
    thread: _Thread = field(default_factory=_Thread)

    def place(self, tensor, index):
        storage = _storage(tensor)
        if storage is None or hasattr(storage, "gpu"):
            return tensor
        size = storage.nbytes()
        if self.used + size > self.memory:
            raise torch.OutOfMemoryError(f"CUDA out of memory. Tried to allocate {size} bytes.")
        storage.gpu = index
        self.contexts.add(index)
        self.used += size
        self.peak = max(self.peak, self.used)
        weakref.finalize(storage, self._free, size)
        return tensor

    def _free(self, size):
        self.used -= size

    def note(self, counter):
        if not threading.current_thread().name.startswith("seisml-io"):
            frame = sys._getframe(1)
            while frame.f_globals["__name__"].partition(".")[0] in ("emulation", "torch"):
                frame = frame.f_back
            counter[f"{frame.f_globals['__name__']}:{frame.f_lineno}"] += 1

    def index(self, device):
        """The GPU that `device` names, or None for another kind."""
        device = torch.device("cuda", device) if isinstance(device, int) else torch.device(device)
        if device.type != "cuda":
            return None
        if (device.index or 0) >= self.count:
            raise RuntimeError("CUDA error: invalid device ordinal")
        return self.thread.device if device.index is None else device.index


def _storage(tensor):
    with torch._C.DisableTorchFunction():
        while _functorch.is_functorch_wrapped_tensor(tensor):
            tensor = _functorch.get_unwrapped(tensor)
        return None if tensor.is_meta else tensor.untyped_storage()


def gpu_of(tensor):
    return getattr(_storage(tensor), "gpu", None)


def _tensors(values):
    for value in values:
        if isinstance(value, Tensor):
            yield value
        elif isinstance(value, list | tuple):
            yield from _tensors(value)


class Functions(TorchFunctionMode):
    """Answers questions about devices, moves tensors, and refuses what CUDA would."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_function__(self, function, _types, args=(), kwargs=None):
        name, kwargs, gpu = getattr(function, "__name__", ""), dict(kwargs or {}), self.gpu
        if name == "__get__":
            return self._attribute(function, args[0])
        if name in ("to", "cpu", "cuda", "type_as"):
            return self._moved(name, args, kwargs)
        if name == "pin_memory":
            return args[0]
        kwargs.pop("pin_memory", None)
        tensors = list(_tensors([*args, *kwargs.values()]))
        places = [gpu_of(tensor) for tensor in tensors]
        target = next((place for place in places if place is not None), None)
        if name == "copy_":
            self._count_copy(places[1] if len(places) > 1 else places[0], places[0], args, kwargs)
        elif target is not None:
            self._check(name, args, kwargs, tensors, places)
        if kwargs.get("device") is not None and function is not torch.device:
            target = gpu.index(kwargs["device"])
            kwargs["device"] = kwargs["device"] if target is None else "cpu"
        if target is not None:
            if kwargs.get("generator") is not None:
                raise RuntimeError("Expected a 'cuda' device type for generator but found 'cpu'")
            if name in ("tensor", "as_tensor", "new_tensor") and (
                name != "as_tensor" or None in (places or [None])
            ):
                gpu.note(gpu.uploads)
                return self._made(target, function(*args, **kwargs).clone)
        return self._made(target, function, *args, **kwargs)

    def _made(self, target, function, *args, **kwargs):
        thread = self.gpu.thread
        earlier, thread.target = thread.target, target
        try:
            return function(*args, **kwargs)
        finally:
            thread.target = earlier

    def _attribute(self, getter, tensor):
        name = getattr(getter.__self__, "__name__", "")
        if name in ("device", "is_cuda", "is_cpu") and (index := gpu_of(tensor)) is not None:
            return {"device": torch.device("cuda", index), "is_cuda": True, "is_cpu": False}[name]
        return getter(tensor)

    def _check(self, name, args, kwargs, tensors, places):
        gpu = self.gpu
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda device type tensor to numpy. Use Tensor.cpu().")
        if name == "tolist":
            gpu.note(gpu.waits)
        strays = [t for t, place in zip(tensors, places, strict=True) if place is None and t.ndim]
        if name in ("__getitem__", "__setitem__") and places[0] is not None:
            indices = list(_tensors([args[1]]))
            strays = [t for t in strays if not any(t is own for own in indices)]
            if any(gpu_of(own) is None and own.ndim for own in indices):
                gpu.note(gpu.uploads)
            if any(own.dtype == torch.bool for own in indices):
                gpu.note(gpu.waits)
        if name not in _ANY_DEVICES and (strays or len(set(places) - {None}) > 1):
            raise RuntimeError(f"{name}: Expected all tensors to be on the same device")

    def _moved(self, name, args, kwargs):
        tensor, *rest = args
        source, dtype = gpu_of(tensor), kwargs.get("dtype")
        device = kwargs.get("device") or (name if name in ("cpu", "cuda") else None)
        for value in rest:
            if isinstance(value, Tensor):
                device, dtype = gpu_of(value), value.dtype
                device = value.device if device is None else device
            elif isinstance(value, torch.dtype):
                dtype = value
            elif value is not None and not isinstance(value, bool):
                device = value
        target = source if device is None else self.gpu.index(device)
        if source is None and target is None:
            return getattr(tensor, name)(*rest, **kwargs)
        self._count_copy(source, target, args, kwargs)
        options = {key: kwargs[key] for key in ("memory_format",) if key in kwargs}
        copies = source != target or kwargs.get("copy", False)
        place = _HOST if target is None else target
        return self._made(place, tensor.to, dtype or tensor.dtype, copy=copies, **options)

    def _count_copy(self, source, target, args, kwargs):
        self.gpu.crossed += args[0].nbytes * (source != target)
        if source != target and not (kwargs.get("non_blocking") or any(a is True for a in args)):
            self.gpu.note(self.gpu.waits if target is None else self.gpu.uploads)


_HOST = -1


class Operators(TorchDispatchMode):
    """Sees every allocation, also those inside torch's functions and of back-propagation."""

    def __init__(self, gpu):
        super().__init__()
        self.gpu = gpu

    def __torch_dispatch__(self, operator, _types, args=(), kwargs=None):
        gpu, kwargs = self.gpu, kwargs or {}
        given = list(_tensors([*args, *kwargs.values()]))
        source = next((own for own in map(gpu_of, given) if own is not None), None)
        with torch._C.DisableTorchFunction():
            if source is not None and operator in _READS_BACK:
                gpu.note(gpu.waits)
            if source is not None and operator is aten._fft_c2r.default:
                _require_hermitian(*args)
            result = operator(*args, **kwargs)
        target = source if gpu.thread.target is None else gpu.thread.target
        if target not in (None, _HOST):
            storages = [_storage(tensor) for tensor in given]
            for tensor in _tensors([result]):
                if not any(_storage(tensor) is own for own in storages):
                    gpu.place(tensor, target)
        return result


def _require_hermitian(spectrum, axes, _norm, size):
    """The CPU drops the part that is not. cuFFT's result is then undefined."""
    series = torch.fft.ifftn(spectrum, dim=axes[:-1]) if len(axes) > 1 else spectrum
    ends = [0, size // 2] if size % 2 == 0 and size // 2 < spectrum.shape[axes[-1]] else [0]
    ends = series.index_select(axes[-1], torch.tensor(ends))
    if series.numel() and ends.imag.abs().max() > 1e-4 * series.abs().max():
        raise RuntimeError("cuFFT was given a spectrum that is not Hermitian")
