"""Keeps a run and the program that calls it from changing each other's settings."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
import torch


@contextmanager
def isolated() -> Iterator[None]:
    """Inside, torch and NumPy have their default settings. Afterwards all is as it was, including
    what Lightning and torch.distributed change on their own."""
    with ExitStack() as stack:

        def keep(get: Callable[[], Any], put: Callable[[Any], Any], inside: Any = None) -> None:
            stack.callback(put, get())
            if inside is not None:
                put(inside)

        keep(os.environ.copy, _set_environment)
        keep(lambda: sys.excepthook, lambda hook: setattr(sys, "excepthook", hook))
        keep(torch.get_num_threads, torch.set_num_threads)
        keep(torch.get_rng_state, torch.set_rng_state)
        keep(torch.get_default_dtype, torch.set_default_dtype, torch.float32)
        backends: Any = torch.backends
        for backend in (backends.cuda.matmul, backends.mkldnn.matmul):
            stack.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
            backend.fp32_precision = "ieee"
        if torch.cuda.is_initialized():
            keep(torch.cuda.current_device, torch.cuda.set_device)
        if torch.get_default_device().type != "cpu":
            stack.enter_context(torch.device("cpu"))
        for kind in ("cpu", "cuda"):
            if torch.is_autocast_enabled(kind):
                stack.enter_context(torch.autocast(kind, enabled=False))
        stack.enter_context(torch.inference_mode(False))
        stack.enter_context(torch.enable_grad())
        stack.enter_context(np.errstate(all="warn", under="ignore"))
        yield


def _set_environment(values: Mapping[str, str]) -> None:
    for name in os.environ.keys() - values.keys():
        del os.environ[name]
    os.environ.update({k: v for k, v in values.items() if os.environ.get(k) != v})
