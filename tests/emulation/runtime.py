"""Puts the emulated device behind `torch.cuda` and `cupy`, in every thread."""

import contextlib
import functools
import os
import sys
import threading
import types

import pytest
import torch

from emulation.kernels import fake_cupy
from emulation.tensors import Functions, Operators

ARCHITECTURES = ["sm_75", "sm_80", "sm_86", "sm_90", "sm_100", "sm_120"]
"""Those of the public torch 2.13."""


@contextlib.contextmanager
def emulated(gpu):
    import lightning  # noqa: F401 - it inspects torch.cuda as it loads

    run = threading.Thread.run

    def run_emulated(thread):
        with Functions(gpu), Operators(gpu):
            run(thread)

    with pytest.MonkeyPatch.context() as patch:
        for name, value in _cuda_functions(gpu).items():
            patch.setattr(torch.cuda, name, value)
        # The optimizers of a CUDA build ask whether a graph is being captured.
        idle = types.SimpleNamespace(is_capturing=lambda: False)
        patch.setattr(torch.accelerator, "current_stream", lambda device=None: idle)
        patch.setattr(torch.version, "cuda", "13.0")
        patch.setattr(torch.Tensor, "record_stream", lambda tensor, stream: None)
        plans = [types.SimpleNamespace(clear=lambda: None)] * gpu.count
        patch.setattr(torch.backends.cuda, "cufft_plan_cache", plans)
        patch.setitem(sys.modules, "cupy", fake_cupy(gpu))
        patch.setattr(threading.Thread, "run", run_emulated)
        _forget_devices()
        try:
            with Functions(gpu), Operators(gpu):
                yield gpu
        finally:
            _forget_devices()


def _forget_devices():
    """Caches must not carry kernels, streams or tensors from one device to another."""
    for name, module in list(sys.modules.items()):
        for value in vars(module).values() if name.startswith("seisml.") else ():
            if isinstance(value, functools._lru_cache_wrapper) and value.__name__ != "_connect":
                value.cache_clear()


def _cuda_functions(gpu):
    thread = gpu.thread

    def set_device(device):
        thread.device = gpu.index(device)
        gpu.contexts.add(thread.device)

    @contextlib.contextmanager
    def on_device(device):
        earlier = thread.device
        set_device(device)
        try:
            yield
        finally:
            thread.device = earlier

    class Stream:
        def __init__(self, device=None, is_default=False):
            self.index = gpu.index("cuda" if device is None else device)
            gpu.streams += not is_default

        def synchronize(self):
            gpu.note(gpu.waits)

        def record_event(self):
            return object()

        def wait_event(self, event):
            pass

    @contextlib.contextmanager
    def on_stream(stream):
        gpu.contexts.add(thread.device)  # torch asks for the current device's stream first
        with on_device(stream.index):
            yield

    def properties(device=None):
        visible = os.environ.get("CUDA_VISIBLE_DEVICES", "0,1,2,3").split(",")
        return types.SimpleNamespace(uuid=visible[gpu.index(device or "cuda")])

    def nothing(*_):
        return None

    return {
        "is_available": lambda: gpu.count > 0,
        "device_count": lambda: gpu.count,
        "is_initialized": lambda: bool(gpu.contexts),
        "current_device": lambda: thread.device,
        "set_device": set_device,
        "device": on_device,
        "get_device_name": lambda device=None: gpu.name,
        "get_device_capability": lambda device=None: gpu.capability,
        "get_device_properties": properties,
        "get_arch_list": lambda: ARCHITECTURES,
        "mem_get_info": lambda device=None: (gpu.memory - gpu.used, gpu.memory),
        "memory_allocated": lambda device=None: gpu.used,
        "memory_reserved": lambda device=None: gpu.used,
        "Stream": Stream,
        "stream": on_stream,
        "current_stream": lambda device=None: Stream(device, is_default=True),
        "is_current_stream_capturing": lambda: False,
        "get_rng_state": nothing,
        "set_rng_state": nothing,
        "manual_seed": nothing,
        "get_rng_state_all": list,
        "set_rng_state_all": nothing,
        "empty_cache": nothing,
        "_lazy_init": nothing,
    }
