"""The accuracy of a merge and of a facies map, against a known earth."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import exit_code, print_table

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import adjusted_rand_index, true_snr_db
from seisml.synthetic.timelapse import reshaped

QUIET = {"overwrite": True, "progress": False, "pictures": False}
EARTH = Earth((48, 64, 200), seed=7)


def mosaics():
    truth, rng = EARTH.image(), np.random.default_rng(0)
    extents = np.s_[:, :44], np.s_[:34, 16:], np.s_[14:, 16:], np.s_[8:40, :36]
    yield "Shadows, shifts and noise", azimuth_survey(EARTH, count=4, seed=7).stacks, extents
    ghosted = truth - 0.6 * EARTH.image(5.0)
    vintages = truth, reshaped(truth, 0.8, 9), reshaped(ghosted, -0.5, 0)
    noisy = [own + 0.2 * own.std() * band_noise(rng, own.shape, 9, 2) for own in vintages]
    yield "Three vintages in a chain", noisy, (np.s_[:, :26], np.s_[:, 14:50], np.s_[:, 38:])


def merging(folder):
    rows, targets = [["Surveys", "Mean, balanced by RMS", "Published", "Classical", "Default"]], {}
    for name, stacks, extents in mosaics():
        (total, fold), files = np.zeros((2, *EARTH.shape)), []
        for k, (stack, extent) in enumerate(zip(stacks, extents, strict=True)):
            origin = tuple(part.start or 0 for part in extent)
            files.append(write_segy(folder / f"{k}.sgy", 30.0**k * stack[extent], origin=origin))
            total[extent] += stack[extent] / stack[extent].std()
            fold[extent] += 1
        results = [total / fold] + [
            seisml.merge(files, folder / "out", preset=own, **QUIET).read("stack")
            for own in ("published", "classical", "default")
        ]
        mean, published, _, default = snr = [true_snr_db(EARTH.image(), own) for own in results]
        rows.append([name, *(f"{db:.1f}" for db in snr)])
        targets[f"{name}: the default gains 2.7 dB on the mean"] = default >= mean + 2.7
        targets[f"{name}: the published merge gains 0.5 dB on the mean"] = published >= mean + 0.5
    print_table("Merge, SNR in dB", rows)
    return targets


def facies(folder):
    survey, rng = facies_survey((100, 120, 60), noise=0, seed=3), np.random.default_rng(0)
    rows, targets = [["Noise", "Published", "Default", "Traces wrong", "Mean uncertainty"]], {}
    for name, level, lateral in (
        ("Uncorrelated", 0.3, 0),
        ("Twice that", 0.6, 0),
        ("Continuous", 0.4, 3),
    ):
        noise = level * band_noise(rng, survey.volume.shape, 12, lateral)
        volume = seisml.as_volume(survey.volume + noise, interval=2.0)
        write_charisma(folder / "top.txt", volume, 2 * survey.top)
        settings = QUIET | {"window": {"top": folder / "top.txt", "length": 6}, "classes": 4}
        scores = []
        for preset in ("published", "default"):
            run = seisml.facies(volume, folder / "map", preset=preset, **settings)
            found = run.read("facies").max(axis=-1).astype(int)
            scores.append(adjusted_rand_index(survey.facies, found))
        right = sum(np.bincount(survey.facies[found == k]).max() for k in np.unique(found))
        shares = 1 - right / found.size, run.metrics["uncertainty"]
        rows.append([name, *(f"{own:.2f}" for own in scores), *(f"{own:.1%}" for own in shares)])
        targets[f"{name}: the default's facies beat the published ones"] = scores[1] > scores[0]
    print_table("Facies, adjusted Rand index", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(merging(Path(scratch)) | facies(Path(scratch))))
