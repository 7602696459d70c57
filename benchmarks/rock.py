"""How well the rock's change is recovered, and what that costs beside the release 6c8bb6c.

`--accuracy` and `--speed` run one half alone.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from change import decibels
from timing import RELEASE, exit_code, installed, print_table, whole_run

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.monitoring import ChangedRock, Layer, dome, growing_plume, patch
from seisml.synthetic.timelapse import reshaped

EARTH = Earth((40, 56, 240), seed=21)
"""It had no part in choosing the priors."""
QUIET = {"overwrite": True, "progress": False, "pictures": False, "preset": "classical"}


def cases():
    """Each has a name, its changed layers, and the wavelet's phase in degrees."""
    top, left, right = dome(EARTH), patch(EARTH, (0.5, 0.3), 11), patch(EARTH, (0.5, 0.78), 8)
    two = [Layer(top, 10, -0.12 * left + 0.06 * right)]
    yield "Gas beside water", two, 0
    yield "The same, with reverse polarity", two, 180
    yield "The same, turned by 70°", two, 70
    yield "Three thin layers", [Layer(top + gap, 3, -0.15 * left) for gap in (0, 12, 26)], 0
    yield "A gradual base", [Layer(top, 4 * k, -0.02 * left) for k in range(1, 7)], 0
    yield "Water beside a change of density", [Layer(top, 10, 0.06 * right, -0.12 * left)], 0


def recorded(rocks, noise, degrees=0):
    rng = np.random.default_rng(0)
    surveys = (rock.survey(rng, noise, 0.04) for rock in (ChangedRock(EARTH), *rocks))
    return [seisml.as_volume(reshaped(survey, np.radians(degrees), 0), 4.0) for survey in surveys]


def solved(folder, base, monitors, **settings):
    """Returns the velocity, the delay and the change, each for all `monitors`."""
    window = {"top": 40, "base": 520}
    run = seisml.equalize(base, monitors, folder, window=window, **QUIET, **settings)
    names = [f"{name}/" * (len(monitors) > 1) for name in run.metrics["matched"]]
    units = {"velocity_change": 100, "time_shift": 4, "change": 1}
    return [np.stack([run.read(f"{m}{name}") for m in names]) / units[name] for name in units]


def scores(rocks, found, degrees=0):
    truths = ([getattr(rock, name) for rock in rocks] for name in ("velocity", "delay", "change"))
    velocity, delay, change = map(np.stack, truths)
    truths = velocity, delay, reshaped(change, np.radians(degrees), 0)
    return [decibels(truth, estimate) for truth, estimate in zip(truths, found, strict=True)]


def accuracy(folder):
    rows, targets = [["Rock", "Velocity", "Delay", "Change"]], {}

    def add(name, ours, peers):
        rows.append([name, *(f"{a:.1f} ({b:.1f})" for a, b in zip(ours, peers, strict=True))])
        targets[f"{name}: the velocity is better than its peer's"] = ours[0] > peers[0]

    for name, layers, degrees in cases():
        rocks = [ChangedRock(EARTH, layers)]
        base, *monitors = recorded(rocks, 0.15, degrees)
        both = (solved(folder, base, monitors, change={"invert": on}) for on in (True, False))
        add(name, *(scores(rocks, found, degrees) for found in both))
    rocks = growing_plume(EARTH, 4)
    base, *monitors = recorded(rocks, 0.35)
    apart = np.concatenate([solved(folder, base, [monitor]) for monitor in monitors], axis=1)
    add("Four noisy dates", scores(rocks, solved(folder, base, monitors)), scores(rocks, apart))
    print_table("SNR in dB (without the inversion; for the dates, pair by pair)", rows)
    return targets


def speed(folder):
    earth, rng = Earth((200, 200, 500), seed=22), np.random.default_rng(0)
    gas = Layer(dome(earth), 10, -0.1 * patch(earth, (0.5, 0.5), 50))
    for name, layers in (("base", []), ("same", []), ("changed", [gas])):
        write_segy(folder / f"{name}.sgy", ChangedRock(earth, layers).survey(rng, 0.15, 0.03))
    release, rows = installed(folder, RELEASE), [["Pair", "Ours", "Release", "Ratio", "MB"]]
    job, targets = ("task=equalize", "base=base.sgy", "window.top=40", "window.base=1100"), {}
    for name, most in (("same", 1), ("changed", 1.5)):
        ours, theirs = (
            whole_run(folder, *job, f"monitor={name}.sgy", code=code) for code in (None, release)
        )
        ratio, peaks = ours.seconds / theirs.seconds, f"{ours.peak:.0f} ({theirs.peak:.0f})"
        rows.append([name, f"{ours.seconds:.0f}", f"{theirs.seconds:.0f}", f"{ratio:.2f}", peaks])
        targets[f"The {name} pair takes at most {most} times as long as the release"] = (
            ratio <= most
        )
    print_table("Seconds of the default on 200 x 200 x 500 samples", rows)
    return targets


if __name__ == "__main__":
    halves = [half for half in (accuracy, speed) if sys.argv[1:] in ([], [f"--{half.__name__}"])]
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code({k: v for half in halves for k, v in half(Path(scratch)).items()}))
