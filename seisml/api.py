"""The tasks as functions.

Settings are those of the command, as keywords: `memory="4GB"`, `preset="published"`, and a
dictionary for a group, as in `gain={"power": 1.25}`. Bad input raises `seisml.InputError`.
"""

import os
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.io.segy.volume import Volume
from seisml.runtime.config import Request, resolve
from seisml.runtime.execute import Result, execute
from seisml.runtime.registry import find_task

if TYPE_CHECKING:
    from lightning import LightningModule

PathLike = str | os.PathLike[str]
Input = PathLike | Volume
_one_at_a_time = threading.RLock()
"""Hydra, matplotlib and torch's random numbers keep their state for the whole process, so the runs
of several threads take turns."""


def _forget_other_threads() -> None:
    global _one_at_a_time
    _one_at_a_time = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def perform(
    verb: str, request: Request, in_sweep: bool = False, module: Callable[..., Any] | None = None
) -> Result:
    """Does what `seisml run`, `seisml train` or `seisml infer` does."""
    with _one_at_a_time:
        settings, checkpoint = resolve(request, verb == "infer")
        if verb == "train" and checkpoint is not None:
            raise InputError("seisml train starts afresh. Remove checkpoint=, or use seisml infer.")
        return execute(settings, checkpoint, verb != "train", in_sweep, module)


def maz(
    inputs: Sequence[Input] | Sequence[Sequence[Input]], out: PathLike, **settings: Any
) -> Result:
    """Aligns azimuths and stacks them with local weights, into `out/stack.sgy`.

    Args:
        inputs: For each azimuth a stack, a file of gathers, or a list of offset volumes.
    """
    return perform("run", Request({**settings, "task": "maz", "inputs": inputs, "out": out}))


def enhance(inputs: Input | Sequence[Input], out: PathLike, **settings: Any) -> Result:
    """Applies the setting `steps` to one image, into `out/enhanced.sgy`.

    Args:
        inputs: A stack, a file of gathers, or a list of partitions of one image.
    """
    return perform("run", Request({**settings, "task": "enhance", "inputs": inputs, "out": out}))


def merge(
    inputs: Sequence[Input] | Sequence[Sequence[Input]], out: PathLike, **settings: Any
) -> Result:
    """Ties surveys and sums them on their union, into `out/stack.sgy`.

    Args:
        inputs: For each survey a stack, a file of gathers, or a list of partitions.
    """
    return perform("run", Request({**settings, "task": "merge", "inputs": inputs, "out": out}))


def demultiple(inputs: Input | Sequence[Input], out: PathLike, **settings: Any) -> Result:
    """Splits gathers into `out/primaries.sgy` and `out/multiples.sgy`.

    Args:
        inputs: One file of flattened gathers. The settings must give `radon.moveout` and
            `radon.cut`.
    """
    return perform("run", Request({**settings, "task": "demultiple", "inputs": inputs, "out": out}))


def equalize(
    base: Input, monitor: Input | Sequence[Input], out: PathLike, **settings: Any
) -> Result:
    """Matches a time-lapse survey to its base, into `out/equalized.sgy`.

    Args:
        base: The survey that stays as it is.
        monitor: The survey to change, or several. The setting `window` says where they should
            be alike.
    """
    named = {"task": "equalize", "base": base, "monitor": monitor, "out": out}
    return perform("run", Request(settings | named))


def offsets(
    inputs: Input | Sequence[Input], target: Input | float, out: PathLike, **settings: Any
) -> Result:
    """Matches angle stacks, or the offsets of gathers, to one of them, into `out/equalized/`.

    Args:
        inputs: Two or more angle stacks, or one file of gathers.
        target: One of the stacks, or one of the offsets.
    """
    named = {"task": "offsets", "inputs": inputs, "target": target, "out": out}
    return perform("run", Request(settings | named))


def facies(inputs: Input | Sequence[Input], out: PathLike, **settings: Any) -> Result:
    """Classifies the waveforms in the setting `window`, into `out/facies.csv`.

    Args:
        inputs: An amplitude volume, or several attribute volumes.
    """
    return perform("run", Request({**settings, "task": "facies", "inputs": inputs, "out": out}))


def apply(
    module: Callable[..., Any],
    inputs: Input | Sequence[Input],
    out: PathLike,
    halo: int = 0,
    **settings: Any,
) -> Result:
    """Runs any torch module or function over a whole survey, in tiles that fit `memory`.

    It uses the run's devices, and an interrupted call goes on when it is repeated. One output
    channel is written as `out/output.sgy`, and several as `output_1.sgy` and so on. A trace that is
    dead in every input stays dead.

    Args:
        module: Maps a float32 tensor of (1, channel, inline, crossline, sample) to one of the same
            size, with any number of channels. It sees whole traces, at the inputs' amplitudes. A
            copy of it runs, in evaluation mode and without gradients, and through its
            `predict_step` if it has one. It may declare `halo`, `multiple` and `floats` as
            attributes, in place of the settings.
        inputs: A stack for each channel. They are matched by line number and time.
        halo: How many traces the module reaches each way. The report warns if it reaches farther.
        **settings: Those of every task, and `multiple` for a network that pools: blocks are then
            padded to a multiple of it along each axis.
    """
    named = {"task": "apply", "inputs": inputs, "out": out, "halo": halo}
    return perform("run", Request(settings | named), module=module)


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
