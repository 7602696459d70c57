"""How well known 4D changes are found, in the real noise of Sleipner and in migrated noise."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy import ndimage
from timing import exit_code, print_table, public_data

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker


def lenses(shape, period, noise, places, radius):
    """Three dipping layers, whose peaks are 2, 3 and 5 times the noise's RMS."""
    i, j, t = np.indices(shape)
    for size, (inline, crossline, top) in zip((2, -3, 5), places, strict=True):
        below = t - top - 0.08 * (j - crossline)
        layer = ricker(below, period) - ricker(below - period / 2, period)
        lens = np.exp(-((np.hypot(i - inline, j - crossline) / radius) ** 4)) * layer
        yield size * noise * lens / np.abs(lens).max()


def cases():
    """Each is the base, the monitor, the changes, the design window and the part to score."""
    if path := public_data("sleipner_1994.npy"):
        base, monitor = (np.load(path.with_name(f"sleipner_{y}.npy"))[None] for y in (1994, 2001))
        scored, places = np.s_[:, 270:, 430:650], [(0, 400, 600), (0, 330, 530), (0, 380, 465)]
        changes = [*lenses(base.shape, 14, (monitor - base)[scored].std(), places, 28)]
        yield "Sleipner, beside the plume", base, monitor, changes, (100, 400), scored
    image, rng = Earth((50, 60, 250), seed=9).image(), np.random.default_rng(0)
    base, monitor = (image + 0.3 * band_noise(rng, image.shape, 9, 2.5) for _ in range(2))
    changes = [*lenses(image.shape, 9, 0.42, [(20, 22, 220), (30, 36, 190), (24, 30, 160)], 12)]
    yield "A cube in continuous noise", base, monitor, changes, (10, 140), np.s_[..., 145:240]


def decibels(truth, estimate):
    return 10 * np.log10(np.sum(truth**2) / np.sum((truth - estimate) ** 2))


def main(folder):
    rows = [["Data", "Method", "SNR (dB)", "Amplitude", "Found", "Quiet flagged", "Calibration"]]
    targets = {}
    for name, base, monitor, changes, window, scored in cases():
        truth, pair = (
            sum(changes),
            [seisml.as_volume(v, 4.0) for v in (base, monitor + sum(changes))],
        )
        strength = np.max([np.abs(own) / np.abs(own).max() for own in changes], axis=0)
        core, quiet = strength[scored] > 0.5, ndimage.maximum_filter(strength, 9)[scored] < 0.05
        settings = {"window": {"top": 4 * window[0], "base": 4 * window[1]}, "model": "wiener"}
        settings |= {"overwrite": True, "progress": False, "pictures": False}
        truth = truth[scored]
        for preset in ("classical", "default"):
            run = seisml.equalize(*pair, folder, preset=preset, **settings)
            if preset == "classical":
                blurs = [
                    ndimage.gaussian_filter(run.read("difference"), (k, k, 0))[scored]
                    for k in (2, 4, 8)
                ]
                best = max(decibels(truth, v * np.vdot(v, truth) / np.vdot(v, v)) for v in blurs)
                rows.append([name, "The best smoothing", f"{best:.1f}", "", "", "", ""])
            change, likely = (
                run.read("change")[scored],
                run.read("change_probability")[scored] > 0.5,
            )
            (tested,) = (own["change"]["calibration"] for own in run.metrics["matched"].values())
            off = max(abs(own["probability"] - own["changed"]) for own in tested)
            kept, snr = np.vdot(truth, change) / np.vdot(truth, truth), decibels(truth, change)
            shares = f"{likely[core].mean():.0%}", f"{likely[quiet].mean():.2%}"
            rows.append(["", preset.title(), f"{snr:.1f}", f"{kept:.2f}", *shares, f"{off:.2f}"])
        targets[f"{name}: the change gains 3 dB on the best smoothing"] = snr >= best + 3
        targets[f"{name}: its probability is right to 0.1"] = off <= 0.1
    print_table("Known changes", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(main(Path(scratch))))
