"""Radon against PyLops, structural smoothing against pyseistr, and the accuracy of a merge."""

import os
import tempfile
from pathlib import Path

import numpy as np
import pyseistr
import torch
from timing import DEVICE, median_seconds, print_table, silenced

import seisml
from seisml.engine.allocator import keep_freed_memory
from seisml.ops.demultiple import Demultiple
from seisml.ops.dips import estimate_dips
from seisml.ops.smoothing import structural_smooth
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import curved_events
from seisml.synthetic.scores import true_snr_db


def on_device(values):
    return torch.tensor(values, dtype=torch.float32, device=DEVICE)


def radon(count=16, samples=750, iterations=300):
    os.environ["CUPY_PYLOPS"] = "0"  # the peer runs on the CPU, and CuPy may lack cuBLAS
    os.environ.setdefault("NUMBA_NUM_THREADS", str(os.cpu_count()))  # or it takes one thread
    import pylops
    from pylops.optimization.sparsity import fista

    rng = np.random.default_rng(1)
    offsets = np.sort(rng.choice(np.arange(100, 3100, 25), 60, replace=False))
    primaries, multiples = (
        np.stack(
            [curved_events(rng, offsets, samples, events, own, apex=apex) for _ in range(count)]
        )
        for events, own, apex in ((22, (-1.5, 1.5), 0), (14, (18, 75), 0.08))
    )
    gathers, results = primaries + multiples + 0.03 * band_noise(rng, primaries.shape, 9), {}
    methods = {
        name: Demultiple((-15, 90), 9, offsets.max(), 9, curvelet=own)
        for name, own in (("seisml, Radon alone", False), ("seisml, with curvelets", True))
    }
    moveouts = methods["seisml, Radon alone"].moveouts.double().numpy()
    axes = np.arange(float(samples)), offsets / offsets.max(), moveouts
    peer = pylops.signalprocessing.FourierRadon2D(
        *axes, 1024, flims=(0, 400), kind="parabolic", engine="numba", dtype="float32"
    )
    step = 1 / (len(offsets) * len(moveouts))  # the largest eigenvalue, at frequency 0

    def by_pylops():
        data = gathers[0].astype(np.float32).ravel()
        model = fista(peer, data, niter=iterations, eps=0.5, alpha=step)[0].reshape(-1, samples)
        curved = (model * (moveouts > 9)[:, None]).astype(np.float32)
        results["PyLops"] = (peer @ curved.ravel()).reshape(1, -1, samples)

    def by_seisml(name):
        results[name] = methods[name].multiples(on_device(gathers), offsets).cpu().numpy()

    jobs = {name: lambda name=name: by_seisml(name) for name in methods}
    peer.H @ (peer @ np.zeros(peer.shape[1], np.float32))
    each = {name: s / count for name, s in median_seconds(jobs, rounds=3).items()}
    each = median_seconds({"PyLops": by_pylops}, rounds=1, warm_up=False) | each
    rows = [["Method", "Seconds a gather", "Times PyLops", "Primaries (dB)", "Nearest ten offsets"]]
    scores = {}
    for name, seconds in each.items():
        kept = gathers[0] - results[name][0]
        scores[name] = [true_snr_db(primaries[0, :n], kept[:n]) for n in (None, 10)]
        rows.append(
            [
                name,
                f"{seconds:.3g}",
                f"{each['PyLops'] / seconds:.0f}",
                *(f"{s:.1f}" for s in scores[name]),
            ]
        )
    print_table("Demultiple", rows)
    assert each["PyLops"] > 50 * each["seisml, with curvelets"]
    assert scores["seisml, with curvelets"][0] >= scores["PyLops"][0]


def smoothing():
    earth = Earth((48, 64, 300))
    truth, near_fault = earth.image(), earth.fault_distance < 1.5
    noisy = truth + 0.5 * band_noise(np.random.default_rng(0), truth.shape, earth.period)
    volume, results = on_device(noisy), {}
    dips, theirs = estimate_dips(volume, earth.period), np.ascontiguousarray(noisy.T)
    with silenced():
        slopes = pyseistr.dip3dc(theirs)

    def by_pyseistr():
        with silenced():
            results["pyseistr somean3dc"] = pyseistr.somean3dc(theirs, *slopes, 2, 2, 0.01, 2).T

    def by_seisml():
        results["seisml"] = structural_smooth(volume, dips, earth.period, 3).cpu().numpy()

    seconds = median_seconds({"pyseistr somean3dc": by_pyseistr, "seisml": by_seisml}, rounds=3)
    rows = [["Method", "Million samples a second", "Times pyseistr", "SNR (dB)", "At faults"]]
    for name, result in results.items():
        speed = (
            f"{truth.size / seconds[name] / 1e6:.2f}",
            f"{seconds['pyseistr somean3dc'] / seconds[name]:.0f}",
        )
        scores = true_snr_db(truth, result), true_snr_db(truth[near_fault], result[near_fault])
        rows.append([name, *speed, *(f"{score:.1f}" for score in scores)])
    print_table("Structural smoothing", rows)
    assert seconds["pyseistr somean3dc"] > 50 * seconds["seisml"]


def merging():
    earth = Earth((48, 64, 200), seed=7)
    survey, near_fault = azimuth_survey(earth, count=4, seed=7), earth.fault_distance < 1.5
    extents = np.s_[:, :44], np.s_[:34, 16:], np.s_[14:, 16:], np.s_[8:40, :36]
    total, fold = np.zeros((2, *earth.shape))
    with tempfile.TemporaryDirectory() as folder:
        files = []
        for k, (stack, extent) in enumerate(zip(survey.stacks, extents, strict=True)):
            origin = tuple(part.start or 0 for part in extent)
            files.append(
                write_segy(Path(folder, f"{k}.sgy"), 30.0**k * stack[extent], origin=origin)
            )
            total[extent] += stack[extent] / stack[extent].std()
            fold[extent] += 1
        stacks = {"Mean, balanced by RMS": total / fold}
        for name, settings in {
            "`preset=published`": {"preset": "published"},
            "`denoise.radius=0`": {"denoise.radius": 0},
            "Default": {},
        }.items():
            run = seisml.merge(
                files, Path(folder, "out"), overwrite=True, progress=False, **settings
            )
            stacks[name] = seisml.open_volume(run.out / "stack.sgy").read()
    rows = [
        [
            name,
            *(f"{true_snr_db(survey.truth[part], stack[part]):.1f}" for part in (..., near_fault)),
        ]
        for name, stack in stacks.items()
    ]
    print_table("Merge", [["Merge", "SNR (dB)", "At faults"], *rows])


if __name__ == "__main__":
    keep_freed_memory()  # as the command does; it serves the peers too
    merging()
    radon()
    smoothing()
