"""The network that `seisml.apply` is given: sent to other processes, and known again later."""

import base64
import contextlib
import copy
import hashlib
import inspect
import pickle
import uuid
from typing import Any

import cloudpickle
import torch

from seisml.errors import InputError

_TRIAL_SIDE, _TRIAL_SAMPLES = 8, 32


def packed(module: Any) -> str | None:
    """cloudpickle also takes a class or a function that a notebook defines."""
    try:
        return None if module is None else base64.b64encode(cloudpickle.dumps(module)).decode()
    except (pickle.PicklingError, TypeError, RuntimeError) as error:
        raise InputError(
            f"The network cannot be sent to other processes ({error}). Use one device, or start "
            "your script with torchrun."
        ) from error


def unpacked(text: str | None) -> Any:
    """Only for what this process's own parent has sent it."""
    return None if text is None else pickle.loads(base64.b64decode(text))


@torch.no_grad()
def module_digest(module: Any, channels: int, settings: Any) -> str:
    """Of its weights, its source, and its answer to a fixed block, which shows what a function
    takes from outside itself. One that cannot be tried so never goes on from an earlier run."""
    digest, kind = hashlib.sha256(), module if inspect.isroutine(module) else type(module)
    with contextlib.suppress(OSError, TypeError):
        digest.update(inspect.getsource(kind).encode())
    sides = [
        -(-size // settings.multiple) * settings.multiple
        for size in (_TRIAL_SIDE, _TRIAL_SIDE, _TRIAL_SAMPLES)
    ]
    block = torch.randn(1, channels, *sides, generator=torch.Generator().manual_seed(0))
    try:
        tensors = []
        if isinstance(module, torch.nn.Module):
            module = copy.deepcopy(module).to("cpu", torch.float32).eval()
            tensors = [value for value in module.state_dict().values() if torch.is_tensor(value)]
        # Amplitudes come in any unit, and a threshold may act in only one of them.
        answers = [module(block * size) for size in (1e-4, 1.0, 1e4)]
        for tensor in (*tensors, *answers):
            digest.update(tensor.float().cpu().numpy().tobytes())
    except Exception:  # the run itself says what is wrong with it, if anything is
        return uuid.uuid4().hex
    return digest.hexdigest()
