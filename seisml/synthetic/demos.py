"""The synthetic job of each task's demo, and its score against the truth."""

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from seisml.io.segy.volume import open_volume
from seisml.io.surfaces.maps import write_charisma
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.fields import band_noise, smooth_field
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import curved_events, delayed, image_gathers
from seisml.synthetic.monitoring import ChangedRock, dome, growing_plume
from seisml.synthetic.scores import adjusted_rand_index, nrms_percent, true_snr_db
from seisml.synthetic.timelapse import angle_stacks, reshaped
from seisml.synthetic.varied.canvas import Canvas, unit
from seisml.synthetic.varied.surveys import FIELD_DAMAGE, damaged

SHAPE = (72, 96, 250)
_SEED = 2
"""Its noise correlates 0.98 with the next trace and 0.55 with the sixth, as field noise does."""


@dataclass(frozen=True)
class Demo:
    """The settings that name the generated files, and a line on the result in a run's folder."""

    settings: dict[str, Any]
    score: Callable[[Path], str]


def _azimuths(folder: Path) -> Demo:
    """Five stacks in migrated noise, which is continuous from trace to trace."""
    truth = unit(Earth(SHAPE).image())
    stacks = damaged(Canvas.like(np.random.default_rng(_SEED), truth), truth, 5, FIELD_DAMAGE)
    return _stacks(folder, truth, stacks, "stack.sgy")


def _one_stack(folder: Path) -> Demo:
    survey = azimuth_survey(Earth(SHAPE))
    return _stacks(folder, survey.truth, survey.stacks[:1], "enhanced.sgy")


def _stacks(folder: Path, truth: np.ndarray, stacks: np.ndarray, result: str) -> Demo:
    write_segy(folder / "truth.sgy", truth)
    inputs = [write_segy(folder / f"az{36 * k:03}.sgy", stack) for k, stack in enumerate(stacks)]

    def score(out: Path) -> str:
        before = true_snr_db(truth, stacks.mean(axis=0))
        after = true_snr_db(truth, open_volume(out / result).read())
        source = "the plain mean" if len(stacks) > 1 else "the input"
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


def _time_lapse(folder: Path, dates: object) -> Demo:
    """Gas in a reservoir. With a list of `dates` it spreads, and each gets a monitor."""
    earth, rng = Earth(SHAPE), np.random.default_rng(0)
    count = len(dates) if isinstance(dates, list | tuple) else 0
    plumes, top = growing_plume(earth, max(count, 1)), dome(earth)[..., 0]
    base = write_segy(folder / "base.sgy", ChangedRock(earth).survey(rng, 0.15, 0.03))
    names, monitors = [f"monitor_{k + 1}" for k in range(count)] or ["monitor"], []
    for name, plume in zip(names, plumes, strict=True):
        gain = 25 * (1 + 0.1 * smooth_field(rng, (*SHAPE[:2], 1), (6, 6, 1)))
        recorded = reshaped(plume.survey(rng, 0.15, 0.03), rng.uniform(0.4, 0.9), 2.0)
        monitors.append(write_segy(folder / f"{name}.sgy", gain * recorded))

    def score(out: Path) -> str:
        last = out / names[-1] if count > 1 else out
        delay = true_snr_db(plumes[-1].delay, open_volume(last / "time_shift.sgy").read())
        velocity = true_snr_db(
            plumes[-1].velocity, open_volume(last / "velocity_change.sgy").read()
        )
        return (
            f"True SNR: {velocity:.1f} dB for the change of velocity, {delay:.1f} dB for the delay."
        )

    window = {"window.top": 40, "window.base": 4 * round(top.min() - 3 * earth.period)}
    if not count:
        return Demo({"base": base, "monitor": monitors[0], **window}, score)
    write_charisma(folder / "top.txt", open_volume(base), 4 * top)
    reservoir = {"reservoir.top": folder / "top.txt", "reservoir.length": 4 * earth.period}
    return Demo({"base": base, "monitor": monitors, "save": ["maps"], **window, **reservoir}, score)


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


def _surveys(folder: Path, flow: object) -> Demo:
    """Three surveys of different extent, gain and phase: stacks, partitions or gathers."""
    shape = (SHAPE[0] // 3, SHAPE[1] // 3, SHAPE[2]) if flow == "kirchhoff" else SHAPE
    survey, (rows, columns, _) = azimuth_survey(Earth(shape), count=3), shape
    corners = (0, 0), (0, columns // 3), (rows // 4, columns // 6)
    sizes = (rows, 2 * columns // 3), (rows, columns), (rows, 2 * columns // 3)
    offsets, rng = np.arange(200, 3300, 200), np.random.default_rng(0)
    inputs: list[Any] = []
    for k, (name, gain, phase) in enumerate((("a", 1, 0), ("b", -300, 0), ("c", 0.02, 0.8))):
        (i, j), (height, width) = corners[k], sizes[k]
        image = gain * reshaped(survey.stacks[k], phase, 0)[i : i + height, j : j + width]
        write = functools.partial(write_segy, origin=(i, j))
        if flow == "rtm":
            noise = 0.4 * gain * band_noise(rng, (3, *image.shape), 9)
            inputs.append(
                [
                    write(folder / f"{name}{n}.sgy", delayed(image, 2 * n - 2) + noise[n])
                    for n in range(3)
                ]
            )
        elif flow == "kirchhoff":
            inputs.append(
                write(
                    folder / f"{name}.sgy",
                    image_gathers(image, offsets, 2, 25),
                    offsets=offsets.tolist(),
                )
            )
        else:
            inputs.append(write(folder / f"{name}.sgy", image))

    def score(out: Path) -> str:
        before = max(true_snr_db(survey.truth, stack) for stack in survey.stacks)
        after = true_snr_db(survey.truth, open_volume(out / "stack.sgy").read())
        return f"True SNR: {before:.1f} dB for the best survey, {after:.1f} dB for stack.sgy."

    settings: dict[str, Any] = {"inputs": inputs} | ({"q.value": 400} if flow else {})
    if flow == "kirchhoff":
        settings |= {"radon.moveout": [-40, 160], "radon.cut": 40}
    return Demo(settings, score)


def _gathers(folder: Path) -> Demo:
    rng, offsets, samples = np.random.default_rng(0), np.arange(100, 3100, 50), 2 * SHAPE[2]
    structure = 12 * np.sin(np.arange(SHAPE[0] // 2) / 6)[None, :, None, None]
    primaries = delayed(curved_events(rng, offsets, samples, 16, (-1, 1)), structure)
    multiples = delayed(curved_events(rng, offsets, samples, 10, (18, 70), apex=0.08), -structure)
    path = write_segy(folder / "gathers.sgy", primaries + multiples, offsets=offsets.tolist())

    def score(out: Path) -> str:
        found = open_volume(out / "primaries.sgy").read()
        before, after = (true_snr_db(primaries, v) for v in (primaries + multiples, found))
        return f"True SNR of the primaries: {before:.1f} dB before, {after:.1f} dB after."

    return Demo({"inputs": [path], "radon.moveout": [-60, 360], "radon.cut": 36}, score)


DEMOS: dict[str, Callable[[Path, Mapping[str, Any]], Demo]] = {
    "maz": lambda folder, _: _azimuths(folder),
    "merge": lambda folder, given: _surveys(folder, given.get("flow")),
    "enhance": lambda folder, _: _one_stack(folder),
    "demultiple": lambda folder, _: _gathers(folder),
    "equalize": lambda folder, given: _time_lapse(folder, given.get("dates")),
    "offsets": lambda folder, _: _angles(folder),
    "facies": lambda folder, _: _layer(folder),
}
