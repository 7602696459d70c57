"""The tasks as functions.

Settings are those of the command, as keywords: `memory="4GB"`, `preset="published"`, and a
dictionary for a group, as in `gain={"power": 1.25}`. Bad input raises `seisml.InputError`.
"""

import os
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.runtime.config import Request, resolve
from seisml.runtime.execute import Result, execute
from seisml.runtime.registry import find_task

if TYPE_CHECKING:
    from lightning import LightningModule

PathLike = str | os.PathLike[str]
_one_at_a_time = threading.RLock()
"""Hydra, matplotlib and torch's random numbers keep their state for the whole process, so the runs
of several threads take turns."""


def _forget_other_threads() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def require_model(verb: str, request: Request) -> None:
    """Comes before resolving the settings, which would complain of the missing task instead."""
    if verb == "infer" and request.values().get("checkpoint") is None:
        raise InputError("seisml infer needs a model. Add checkpoint=FOLDER/model.ckpt.")


def perform(verb: str, request: Request, in_sweep: bool = False) -> Result:
    """Does what `seisml run`, `seisml train` or `seisml infer` does."""
    with _one_at_a_time:
        require_model(verb, request)
        settings, checkpoint = resolve(request)
        if verb == "train" and checkpoint is not None:
            raise InputError("seisml train starts afresh. Remove checkpoint=, or use seisml infer.")
        return execute(settings, checkpoint, verb != "train", in_sweep)


def maz(
    inputs: Sequence[PathLike] | Sequence[Sequence[PathLike]], out: PathLike, **settings: Any
) -> Result:
    """Stacks azimuths with learned weights, into `out/stack.sgy`."""
    return perform("run", Request({**settings, "task": "maz", "inputs": inputs, "out": out}))


def enhance(inputs: PathLike | Sequence[PathLike], out: PathLike, **settings: Any) -> Result:
    """Applies `steps` to one image, into `out/enhanced.sgy`."""
    return perform("run", Request({**settings, "task": "enhance", "inputs": inputs, "out": out}))


def merge(
    inputs: Sequence[PathLike] | Sequence[Sequence[PathLike]], out: PathLike, **settings: Any
) -> Result:
    """Merges surveys onto their union, into `out/stack.sgy`."""
    return perform("run", Request({**settings, "task": "merge", "inputs": inputs, "out": out}))


def demultiple(inputs: PathLike | Sequence[PathLike], out: PathLike, **settings: Any) -> Result:
    """Splits gathers into `out/primaries.sgy` and `out/multiples.sgy`."""
    return perform("run", Request({**settings, "task": "demultiple", "inputs": inputs, "out": out}))


def equalize(
    base: PathLike, monitor: PathLike | Sequence[PathLike], out: PathLike, **settings: Any
) -> Result:
    """Matches `monitor` to `base` from `window`, into `out/equalized.sgy`."""
    named = {"task": "equalize", "base": base, "monitor": monitor, "out": out}
    return perform("run", Request(settings | named))


def offsets(
    inputs: PathLike | Sequence[PathLike], target: PathLike | float, out: PathLike, **settings: Any
) -> Result:
    """Matches angle stacks, or the offsets of gathers, to `target`, into `out/equalized/`."""
    named = {"task": "offsets", "inputs": inputs, "target": target, "out": out}
    return perform("run", Request(settings | named))


def facies(inputs: PathLike | Sequence[PathLike], out: PathLike, **settings: Any) -> Result:
    """Classifies the waveforms in `window`, into `out/facies.csv`."""
    return perform("run", Request({**settings, "task": "facies", "inputs": inputs, "out": out}))


def demo_inputs(task: str, folder: PathLike) -> dict[str, Any]:
    """Writes the synthetic survey of a task's demo, and returns the settings that run on it."""
    from seisml.synthetic.demos import DEMOS  # imports SciPy

    make, place = DEMOS[find_task(task).name], Path(folder)
    if place.exists() and (not place.is_dir() or any(place.iterdir())):
        raise InputError(f"{place} is not an empty folder. Name a new one for the demo's inputs.")
    place.mkdir(parents=True, exist_ok=True)
    return make(place, {}).settings


def train(task: str, out: PathLike, **settings: Any) -> Result:
    """Trains the models of `task`, into `out/model.ckpt`."""
    return perform("train", Request({**settings, "task": task, "out": out}))


def infer(checkpoint: PathLike, out: PathLike, **settings: Any) -> Result:
    """Applies a trained model, to the files it was trained on unless others are given."""
    return perform("infer", Request({**settings, "checkpoint": checkpoint, "out": out}))


def load_model(
    checkpoint: PathLike, name: str, kind: "type[LightningModule] | None" = None
) -> "LightningModule":
    """A trained model of a run's `model.ckpt`, on the CPU and in evaluation mode.

    Args:
        name: as in the run's `checkpoints` folder, such as "uvq", "som" or "tcn".
        kind: the class, for a network of your own.
    """
    from seisml.training.trained_models import trained_model  # imports Lightning

    return trained_model(absolute(os.fspath(checkpoint)), name, kind)
