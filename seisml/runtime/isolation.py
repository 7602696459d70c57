"""Keeps a run and the program that calls it from changing each other's settings."""

import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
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
        _keep_precision(stack)
        is_strict = torch.are_deterministic_algorithms_enabled()
        only_warns = torch.is_deterministic_algorithms_warn_only_enabled()
        stack.callback(_set_deterministic, is_strict, only_warns)
        for flag in ("benchmark", "deterministic"):
            stack.callback(setattr, torch.backends.cudnn, flag, getattr(torch.backends.cudnn, flag))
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


def _keep_precision(stack: ExitStack) -> None:
    """Turns TF32 off, by torch's older flags and by its newer ones, which must agree."""
    backends: Any = torch.backends
    cudnn = backends.cudnn
    for backend in (backends.cuda.matmul, backends.mkldnn.matmul, cudnn.conv, cudnn.rnn):
        stack.callback(setattr, backend, "fp32_precision", backend.fp32_precision)
    # The older flags cannot be read if the caller has set only the newer ones.
    with suppress(RuntimeError):
        stack.callback(torch.set_float32_matmul_precision, torch.get_float32_matmul_precision())
        torch.set_float32_matmul_precision("highest")
    with suppress(RuntimeError):
        stack.callback(setattr, cudnn, "allow_tf32", cudnn.allow_tf32)
        cudnn.allow_tf32 = False
    for backend in (backends.cuda.matmul, backends.mkldnn.matmul, cudnn.conv, cudnn.rnn):
        backend.fp32_precision = "ieee"


def _set_deterministic(is_strict: bool, only_warns: bool) -> None:
    now = torch.are_deterministic_algorithms_enabled()
    # Setting it at all loads torch's compiler, which takes seconds.
    if (now, torch.is_deterministic_algorithms_warn_only_enabled()) != (is_strict, only_warns):
        torch.use_deterministic_algorithms(is_strict, warn_only=only_warns)
