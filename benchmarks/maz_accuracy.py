"""Stacking and denoising against a known truth, for each kind of damage.

With SEISML_DATA the truth is a piece of the F3 field cube, and otherwise a synthetic earth. The
shipped network has seen neither, nor the kinds that are marked with a star.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import exit_code, print_table, public_data

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.scores import true_snr_db
from seisml.synthetic.varied.canvas import Canvas, unit
from seisml.synthetic.varied.distortions import ghosted
from seisml.synthetic.varied.records import imaged
from seisml.synthetic.varied.surveys import FIELD_DAMAGE, damaged

SHAPE = (48, 60, 170)
MILD = {"migrated": 0.25, "shifts": 0.05}
CASES = {
    "Migrated noise, shadows, smiles and shifts": (5, FIELD_DAMAGE),
    "The same, three stacks": (3, FIELD_DAMAGE),
    "The same, two stacks": (2, FIELD_DAMAGE),
    "The same with uncorrelated noise": (5, FIELD_DAMAGE | {"migrated": 0, "uncorrelated": 0.4}),
    "Even migrated noise alone": (5, {"migrated": 0.6}),
    "Nearly clean": (4, {"migrated": 0.05}),
    "Shifts of a third of a period": (4, MILD | {"shifts": 0.33}),
    "Noise along the layers": (4, MILD | {"conformable": 0.5}),
    "Dipping noise and bad traces": (4, MILD | {"dipping": 0.5, "bursts": 0.5}),
    "Gains, jitter and wavelets": (4, MILD | {"gains": 1, "jitter": 1, "wavelets": 1}),
    "Multiples *": (4, MILD | {"multiples": 0.6}),
    "Footprint *": (4, MILD | {"footprint": 1.5}),
    "Lateral mispositioning *": (4, MILD | {"mispositioning": 1.5}),
}


def gain_curves(_, stacks):
    decibels = np.linspace(-9, 9, len(stacks))[:, None] * np.linspace(-1, 1, stacks.shape[-1])
    return stacks * 10 ** (decibels[:, None, None] / 20)


def deeper_mute(_, stacks):
    stacks[0, ..., : stacks.shape[-1] // 2] = 0
    return stacks


def shared_noise(_, stacks):
    stacks[1] = 0.9 * stacks[0] + 0.1 * stacks[1]
    return stacks


def wild_samples(canvas, stacks):
    stacks.flat[canvas.rng.integers(stacks.size, size=20)] = 300
    stacks[1, 20, 30] *= 100
    return stacks


FAULTS = {
    "A ghost of its own in each *": ghosted,
    "Gain curves of up to 18 dB *": gain_curves,
    "One is muted deeper": deeper_mute,
    "Two share their noise *": shared_noise,
    "Wild samples and a loud trace *": wild_samples,
}
"""What is done to four stacks that have mild noise and shifts."""
QUIET = {"progress": False, "pictures": False, "overwrite": True}


def truths():
    path, rng = public_data("cube.npy"), np.random.default_rng(0)
    cube = np.load(path).astype(np.float32) if path else Earth((96, 128, 255), seed=101).image()
    while True:
        corner = rng.integers(np.subtract(cube.shape, SHAPE) + 1)
        piece = cube[tuple(slice(start, start + n) for start, n in zip(corner, SHAPE, strict=True))]
        yield unit(piece - piece.mean())


def surveys():
    """Yields the name, the truth and the stacks of each kind of damage."""
    cases = CASES | dict.fromkeys(FAULTS, (4, MILD))
    for (name, (count, damage)), truth in zip(cases.items(), truths(), strict=False):
        # This seed's migrated noise is as continuous as that of field data.
        canvas = Canvas.like(np.random.default_rng(2), truth)
        stacks = damaged(canvas, truth, count, damage)
        yield name, truth, FAULTS[name](canvas, stacks) if name in FAULTS else stacks
    truth = next(truths())
    canvas = Canvas.like(np.random.default_rng(2), truth)
    yield "Modelled and migrated", *imaged(canvas, truth, 5, 0.6)


def stacking(folder: Path) -> dict[str, bool]:
    titles = "Damage", "Stacks", "Plain", "Published", "Classical", "Default", "Claimed less true"
    rows, targets = [titles], {}
    for name, truth, stacks in surveys():
        inputs = [seisml.as_volume(stack.astype(np.float32), 4.0) for stack in stacks]
        snr = [true_snr_db(truth, stacks.sum(axis=0) / np.count_nonzero(stacks, axis=0).clip(1))]
        for preset in ("published", "classical", "default"):
            result = seisml.maz(inputs, folder, preset=preset, gain={"power": 0}, **QUIET)
            snr.append(true_snr_db(truth, result.read("stack")))
        excess = result.metrics["estimated_gain_db"]["best"] - (snr[3] - snr[0])
        rows.append((name, len(stacks), *(f"{db:.1f}" for db in snr), f"{excess:+.1f}"))
        targets[f"{name}: the default is as good as any other"] = snr[3] > max(snr[:3]) - 0.1
        targets[f"{name}: its estimate is honest"] = -2 < excess < 1
    print_table(f"SNR in dB, {SHAPE}", rows)
    return targets


def denoising(folder: Path) -> dict[str, bool]:
    truth, rng = next(truths()), np.random.default_rng(1)
    cases = {"Nothing added": (truth, truth)}
    cases["Noise in the signal's band"] = truth, truth + 0.7 * Canvas.like(rng, truth).coloured()
    if path := public_data("hyperbolas.npz"):
        cases["Saad et al.'s hyperbolas"] = np.load(path)["clean"], np.load(path)["noisy"]
    methods = {
        "`dip_median`": {"steps": ["dip_median"]},
        "`smooth`": {"steps": ["smooth"]},
        "`denoise`, classical": {"steps": ["denoise"], "preset": "classical"},
        "`denoise`": {"steps": ["denoise"]},
    }
    rows, targets = [("Volume", "Input", *methods)], {}
    for name, (clean, noisy) in cases.items():
        runs = (
            seisml.enhance([seisml.as_volume(noisy, 4.0)], folder, **own, **QUIET)
            for own in methods.values()
        )
        snr = [true_snr_db(clean, run.read("enhanced")) for run in runs]
        given = "" if noisy is clean else f"{true_snr_db(clean, noisy):.1f}"
        rows.append((name, given, *(f"{db:.1f}" for db in snr)))
        targets[f"{name}: denoise is the best filter"] = snr[-1] > max(snr[:2])
    print_table("SNR in dB", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(denoising(Path(scratch)) | stacking(Path(scratch))))
