"""Radon against PyLops, and structural smoothing against pyseistr."""

import functools
import sys

import numpy as np
import pyseistr
import torch
from scipy import fft
from timing import DEVICE, exit_code, median_seconds, prepare_pylops, print_table, silenced

from seisml.engine.allocator import keep_freed_memory
from seisml.ops.demultiple import Demultiple, _solver
from seisml.ops.dips import estimate_dips
from seisml.ops.smoothing import structural_smooth
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.gathers import curved_events
from seisml.synthetic.scores import true_snr_db

STOCK, STORED = "PyLops, 100 iterations", "The same, with stored matrices"
CONVERGED, DEFAULT = "Stored matrices, 300 iterations", "seisml, with curvelets"
ALONE = "seisml, Radon alone"


def on_device(values):
    return torch.tensor(values, dtype=torch.float32, device=DEVICE)


def radon(count=16, samples=750):
    prepare_pylops()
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
        for name, own in ((ALONE, False), (DEFAULT, True))
    }
    moveouts = methods[ALONE].moveouts.double().numpy()
    axes = np.arange(float(samples)), offsets / offsets.max(), moveouts
    stock = pylops.signalprocessing.FourierRadon2D(
        *axes, 1024, flims=(0, 400), kind="parabolic", engine="numba", dtype="float32"
    )
    step = 1 / (len(offsets) * len(moveouts))  # the largest eigenvalue, at frequency 0

    def by_pylops(name, operator, iterations):
        data = gathers[0].astype(np.float32).ravel()
        model = fista(operator, data, niter=iterations, eps=0.15, alpha=step)[0].reshape(
            -1, samples
        )
        curved = (model * (moveouts > 9)[:, None]).astype(np.float32)
        results[name] = (operator @ curved.ravel()).reshape(1, -1, samples)

    def by_seisml(name, method, some):
        if some == 1:
            _solver.cache_clear()
        results[name] = method.multiples(on_device(gathers[:some]), offsets).cpu().numpy()

    stored, peers = stored_radon(*axes), {}
    probe = rng.normal(size=stock.shape[1]).astype(np.float32)
    assert np.allclose(stored @ probe, stock @ probe, atol=0.01)
    stock.H @ (stock @ probe)
    for name, *own in ((STOCK, stock, 100), (STORED, stored, 100), (CONVERGED, stored, 300)):
        peers[name] = functools.partial(by_pylops, name, *own)
    batch = {name: functools.partial(by_seisml, name, own, count) for name, own in methods.items()}
    name = "seisml, with curvelets, one gather with its set-up"
    one_gather = {name: functools.partial(by_seisml, name, methods[DEFAULT], 1)}
    each = median_seconds(peers | one_gather | batch, rounds=3)
    each |= {name: each[name] / count for name in batch}
    rows = [["Method", "Seconds a gather", "Times the stored", "Primaries (dB)", "Nearest ten"]]
    scores = {}
    for name, seconds in each.items():
        kept = gathers[0] - results[name][0]
        scores[name] = [true_snr_db(primaries[0, :n], kept[:n]) for n in (None, 10)]
        speed = f"{seconds:.3g}", f"{each[STORED] / seconds:.2g}"
        rows.append([name, *speed, *(f"{score:.1f}" for score in scores[name])])
    print_table("Demultiple", rows)
    return {
        "Radon is 18 times as fast as PyLops at its best": each[STORED] > 18 * each[ALONE],
        "its primaries are as good": scores[DEFAULT][0] >= max(scores[name][0] for name in peers),
    }


def stored_radon(times, offsets, moveouts):
    """PyLops' operator with its matrices worked out once, as seisml's are."""
    import pylops

    cycles = np.fft.rfftfreq(1024)[:400, None, None] * offsets[:, None] ** 2 * moveouts
    matrix = np.exp(-2j * np.pi * cycles).astype(np.complex64)

    def product(matrices):
        def apply(values):
            spectra = fft.rfft(values.reshape(-1, len(times)).astype(np.float32), 1024)[:, :400]
            mixed = matrices @ np.ascontiguousarray(spectra.T)[..., None]
            return fft.irfft(mixed[..., 0].T, 1024)[:, : len(times)].ravel()

        return apply

    sizes = len(offsets) * len(times), len(moveouts) * len(times)
    adjoint = np.ascontiguousarray(matrix.conj().mT)
    return pylops.FunctionOperator(product(matrix), product(adjoint), *sizes, dtype="float32")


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
    theirs, ours = (true_snr_db(truth, results[name]) for name in seconds)
    return {
        "smoothing is 50 times as fast": seconds["pyseistr somean3dc"] > 50 * seconds["seisml"],
        "smoothing scores as well as pyseistr's": ours >= theirs,
    }


if __name__ == "__main__":
    keep_freed_memory()  # as the command does; it serves the peers too
    sys.exit(exit_code(radon() | smoothing()))
