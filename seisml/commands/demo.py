"""`seisml demo`: generates a survey, runs a task on it, and scores the result against the truth."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seisml.api import perform
from seisml.commands.overrides import parse
from seisml.commands.parser import Parser
from seisml.commands.run import LITERAL_KEYS, show
from seisml.config import Request, resolve
from seisml.engine.folder import METRICS
from seisml.errors import InputError
from seisml.io.maps import write_charisma
from seisml.io.paths import absolute
from seisml.io.volume import open_volume
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import adjusted_rand_index, nrms_percent, true_snr_db
from seisml.synthetic.timelapse import angle_stacks, time_lapse_survey
from seisml.tasks.registry import find_task

SHAPE = (72, 96, 250)


@dataclass(frozen=True)
class Demo:
    """The settings that name the generated files, and a line on the result in a run's folder."""

    settings: dict[str, Any]
    score: Callable[[Path], str]


def _stacks(folder: Path, count: int, result: str) -> Demo:
    survey = azimuth_survey(Earth(SHAPE))
    write_segy(folder / "truth.sgy", survey.truth)
    stacks = survey.stacks[:count]
    named = zip(survey.names, stacks, strict=False)
    inputs = [write_segy(folder / f"{name}.sgy", stack) for name, stack in named]

    def score(out: Path) -> str:
        before = true_snr_db(survey.truth, stacks.mean(axis=0))
        after = true_snr_db(survey.truth, open_volume(out / result).read())
        source = "the plain mean" if count > 1 else "the input"
        return f"True SNR: {before:.1f} dB for {source}, {after:.1f} dB for {result}."

    return Demo({"inputs": inputs}, score)


def _layer(folder: Path) -> Demo:
    survey = facies_survey((*SHAPE[:2], 80))
    volume = open_volume(write_segy(folder / "stack.sgy", survey.volume, interval=2))
    write_charisma(folder / "top.txt", volume, 2 * survey.top)

    def score(out: Path) -> str:
        found = np.loadtxt(
            out / "facies.csv", delimiter=",", skiprows=1, usecols=(0, 1, 4), dtype=int
        )
        truth = survey.facies.ravel()[volume.grid.cells(found[:, 0], found[:, 1])]
        index = adjusted_rand_index(truth, found[:, 2])
        return f"Agreement with the true facies: {index:.2f} (adjusted Rand index)."

    window = {"window.top": folder / "top.txt", "window.length": 2 * survey.thickness}
    return Demo({"inputs": [volume.path], "classes": 4, **window}, score)


def _time_lapse(folder: Path) -> Demo:
    survey = time_lapse_survey(Earth(SHAPE))
    named = {
        name: write_segy(folder / f"{name}.sgy", getattr(survey, name))
        for name in ("base", "monitor")
    }

    def score(out: Path) -> str:
        deep = np.s_[..., survey.overburden :]
        level = survey.base.std() / survey.monitor.std()
        before, after = (
            nrms_percent(survey.truth[deep], volume[deep])
            for volume in (level * survey.monitor, open_volume(out / "equalized.sgy").read())
        )
        return f"True NRMS below the window: {before:.1f}% after a gain, {after:.1f}% equalized."

    return Demo({**named, "window.top": 40, "window.base": 4 * survey.overburden}, score)


def _angles(folder: Path) -> Demo:
    stacks, _ = angle_stacks(Earth(SHAPE))
    named = zip(("near", "mid", "far"), stacks, strict=True)
    inputs = [write_segy(folder / f"{name}.sgy", stack) for name, stack in named]
    base = round(0.65 * SHAPE[2])

    def score(out: Path) -> str:
        mid, far = (stack[..., base:] for stack in stacks[1:])
        matched = open_volume(out / "equalized/mid.sgy").read()[..., base:]
        before, after = (nrms_percent(far / far.std(), v / v.std()) for v in (mid, matched))
        return (
            f"NRMS of mid against far below the window: {before:.1f}% before, {after:.1f}% after."
        )

    window = {"window.top": 40, "window.base": 4 * base}
    return Demo({"inputs": inputs, "target": inputs[-1], **window}, score)


_DEMOS: dict[str, Callable[[Path], Demo]] = {
    "maz": lambda folder: _stacks(folder, 5, "stack.sgy"),
    "enhance": lambda folder: _stacks(folder, 1, "enhanced.sgy"),
    "equalize": _time_lapse,
    "offsets": _angles,
    "facies": _layer,
}


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description=__doc__)
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="task=, out=, any setting"
    )
    typed = parse(parser.parse_args(arguments).overrides, LITERAL_KEYS, sweep=False)
    given = {"task": "maz"} | {key: values[0] for key, values in typed.items()}
    task = find_task(given["task"])
    if own := sorted(given.keys() & {*task.input_keys, "checkpoint"}):
        raise InputError(f"seisml demo makes its own inputs. Remove {own[0]}=, or use seisml run.")
    settings, _ = resolve(Request(given))
    out = absolute(settings.out) if settings.out else _free_folder(task.name)
    folder = out / "inputs"
    if not settings.overwrite and (folder.exists() or (out / METRICS).exists()):
        raise InputError(f"{out} holds an earlier run. Choose another out, or set overwrite=true.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written to ({error.strerror}). Set out=.") from error
    print(f"Generating a synthetic survey in {folder}", flush=True)
    demo = _DEMOS[task.name](folder)
    result = perform("run", Request({**demo.settings, **given, "out": out}))
    print(demo.score(result.out))
    show(result)
    return 0


def _free_folder(task: str) -> Path:
    names = (f"runs/demo-{task}" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
    return next(path for path in map(absolute, names) if not path.exists())
