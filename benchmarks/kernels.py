"""The kernels beside their peers and the machine's limits, the compiler's view, and start-up."""

import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from dtaidistance import dtw
from scipy.ndimage import map_coordinates
from timing import DEVICE, median_seconds, print_table

from seisml.engine.allocator import keep_freed_memory
from seisml.kernels.average import average
from seisml.kernels.blend import blend
from seisml.kernels.bridge import bridge
from seisml.kernels.catalogue import TRIALS
from seisml.kernels.correlate import correlate
from seisml.kernels.differences import differences
from seisml.kernels.expand import expand, node_count
from seisml.kernels.launch import BLOCK_THREADS
from seisml.kernels.misfit import misfit
from seisml.kernels.outline import outline
from seisml.kernels.track import track
from seisml.kernels.warp import warp
from seisml.ops.nodes import Nodes, local_sum
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.spans import live_spans
from seisml.ops.steered import steered_mean, steered_median
from seisml.synthetic.fields import band_noise, smooth_field
from seisml.synthetic.files import write_segy

SHAPE, PERIOD, INNER = (32, 48, 1000), 9, np.s_[..., 30:-30]
RNG = np.random.default_rng(0)
SHIFT = 2 * smooth_field(RNG, SHAPE, (12, 12, 90))


def on_device(values):
    return torch.tensor(values, dtype=torch.float32, device=DEVICE)


def signal(times):
    """A sum of cosines in a wavelet's band, which is known exactly between the samples."""
    rng = np.random.default_rng(1)
    frequencies = rng.gamma(5, 0.2 / PERIOD, 40).clip(max=0.28)
    phases = rng.uniform(0, 2 * np.pi, (40, *SHAPE[:2], 1))
    waves = (np.cos(2 * np.pi * f * times + p) for f, p in zip(frequencies, phases, strict=True))
    return sum(waves) / np.sqrt(20)


def against_peer(title, jobs, truth, target):
    results = {}
    timed = {name: lambda n=name: results.update({n: jobs[n]()}) for name in jobs}
    seconds, (peer, ours) = median_seconds(timed, rounds=3), jobs
    errors = {
        n: np.sqrt(np.mean((torch.as_tensor(v).cpu().numpy() - truth)[INNER] ** 2))
        for n, v in results.items()
    }
    rows = [
        [n, f"{truth.size / s / 1e6:.1f}", f"{seconds[peer] / s:.1f}", f"{errors[n]:.2g}"]
        for n, s in seconds.items()
    ]
    print_table(
        title, [["Method", "Million samples a second", "Times the peer", "RMS error"], *rows]
    )
    return seconds[peer] >= target * seconds[ours] and errors[ours] < errors[peer]


def warping():
    t = np.arange(SHAPE[2])
    volume, places = signal(t).astype(np.float32), np.indices(SHAPE).astype(float)
    places[2] += SHIFT
    # Laid end to end, so that the peer interpolates in one dimension, as we do.
    along = (np.arange(volume.size) + SHIFT.ravel())[None]
    traces, shift = on_device(volume), on_device(SHIFT)
    holds = True
    for name, job in {
        "map_coordinates, cubic, 3D": lambda: map_coordinates(volume, places, order=3),
        "map_coordinates, cubic, 1D": lambda: map_coordinates(volume.ravel(), along).reshape(SHAPE),
    }.items():
        jobs = {name: job, "seisml": lambda: warp(traces, shift)}
        holds &= against_peer("Sinc warp", jobs, signal(t + SHIFT), 20)
    return holds


def shift_estimation():
    t, nodes = np.arange(SHAPE[2]), Nodes(SHAPE[2], PERIOD)
    moving, reference = (signal(at) + 0.3 * band_noise(RNG, SHAPE, PERIOD) for at in (t, t + SHIFT))
    tensors = on_device(moving), on_device(reference)

    def by_dtw():
        shifts = []
        for a, b in zip(reference.reshape(-1, SHAPE[2]), moving.reshape(-1, SHAPE[2]), strict=True):
            i, j = np.array(dtw.warping_path_fast(a, b, window=PERIOD + 1, penalty=0.5)).T
            shifts.append(np.bincount(i, j - i) / np.bincount(i))
        return np.reshape(shifts, SHAPE)

    def by_seisml():
        return nodes.expand(Picker(nodes, PERIOD, 2.5 * PERIOD, 2, 0, 0)(*tensors).shift)

    return against_peer(
        "Shift estimation", {"dtaidistance, banded DTW": by_dtw, "seisml": by_seisml}, SHIFT, 5
    )


def kernel_jobs(stacks):
    """Each kernel's call, its samples, and the bytes and operations for one of them.

    Bytes count each array once, and arithmetic what the definition needs. Nodes are 4 apart.
    """
    volume, every, one = stacks[0], stacks.numel(), stacks[0].numel()
    dips, spans = 0.5 * stacks[:2].tanh(), live_spans(stacks)
    weights = torch.rand(*stacks.shape[:-1], node_count(stacks.shape[-1], 4), device=DEVICE)
    shifts = 2 * torch.sin(
        weights[..., :1] * 6 + torch.arange(weights.shape[-1], device=DEVICE) / 20
    )
    products = correlate(volume, stacks[1], 4, 9)
    scale, picked, muted = torch.ones_like(products[0]), (weights > 0.5).int(), stacks.clone()
    halves = weights[:, ::2, ::2].contiguous()
    muted[..., : stacks.shape[-1] // 4] = 0
    return {
        "`outline`, a quarter muted": (lambda: outline(muted), every, 1, 0.25),
        "`convolve`, 7 x 7 x 7 taps": (lambda: local_sum(stacks, 3, 3), every, 8, 42),
        "`correlate`, 19 lags": (lambda: correlate(volume, stacks[1], 4, 9), one, 27, 19 * 5.5),
        "`track`, 19 lags": (lambda: track(products, scale, 0.05, 0.003), one, 22, 19 * 7 / 4),
        "`bridge`": (lambda: bridge(weights, picked), weights.numel(), 12, 4),
        "`expand`": (lambda: expand(weights, 4, stacks.shape[-1]), every, 5, 3),
        "`warp`": (lambda: warp(stacks, shifts, 4, spans), every, 9, 54),
        "`steer`, mean of 13": (lambda: steered_mean(stacks, dips, 2, "full"), every, 9.6, 190),
        "`steer`, median of 13": (lambda: steered_median(stacks, dips, 2, "full"), every, 9.6, 244),
        "`average`": (lambda: average(stacks, spans), every, 4.8, 1.2),
        "`blend`": (lambda: blend(stacks, weights, 4, spans), every, 6.6, 14),
        "`differences`, 10 pairs": (lambda: differences(stacks, spans, 4, 2), every, 5.1, 8),
        "`misfit`": (lambda: misfit(stacks, halves, 4, spans, 4, 0.01), every, 4.8, 25),
    }


def limits():
    kernels = kernel_jobs(torch.randn(5, 48, 64, 1000, device=DEVICE))
    large, square = torch.ones(2, 1 << 26, device=DEVICE), torch.randn(2048, 2048, device=DEVICE)
    jobs = {"copy": lambda: large[0].copy_(large[1]), "product": lambda: square @ square}
    seconds = median_seconds(jobs | {name: own[0] for name, own in kernels.items()})
    bandwidth, peak = large.numel() * 4 / seconds["copy"], 2 * 2048**3 / seconds["product"]
    rows = [["Kernel", "Million samples a second", "Share of bandwidth", "Share of arithmetic"]]
    for name, (_, size, moved, operations) in kernels.items():
        rate = size / seconds[name]
        rows.append(
            [
                name,
                f"{rate / 1e6:.0f}",
                f"{rate * moved / bandwidth:.0%}",
                f"{rate * operations / peak:.0%}",
            ]
        )
    print_table(
        f"Against a copy at {bandwidth / 1e9:.0f} GB/s and a product at {peak / 1e9:.0f} GFLOP/s",
        rows,
    )


def compiled():
    """Occupancy is what the registers allow, of 65,536 and 2,048 threads on an sm_80 unit."""
    try:
        from cupy_backends.cuda.libs import nvrtc
    except ImportError:
        print("NOT MEASURED: the CUDA kernels' registers, which need CuPy.")
        return

    rows = [["Kernel", "Registers", "Local bytes", "Spilled bytes", "Occupancy"]]
    for kernel, _ in TRIALS:
        program = nvrtc.createProgram(kernel.source, f"{kernel.name}.cu", [], [])
        nvrtc.compileProgram(
            program, [*kernel.options(), "--gpu-architecture=sm_80", "--ptxas-options=-v"]
        )
        patterns = r"Used (\d+) registers", r"(\d+) bytes stack frame", r"(\d+) bytes spill stores"
        counts = [int(re.findall(pattern, nvrtc.getProgramLog(program))[0]) for pattern in patterns]
        blocks = 65536 // (-(-counts[0] // 8) * 8 * BLOCK_THREADS)
        rows.append([kernel.name, *counts, f"{min(blocks * BLOCK_THREADS / 2048, 1):.0%}"])
    print_table("CUDA kernels for sm_80", rows)


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        path = write_segy(Path(folder, "a.sgy"), np.ones((20, 20, 100)))
        commands = {"seisml --help": ["--help"], "seisml info": ["info", path]}
        seconds = median_seconds(
            {
                name: lambda own=own: subprocess.check_output(
                    [sys.executable, "-m", "seisml", *own]
                )
                for name, own in commands.items()
            }
        )
    print_table(
        "Start-up", [["Command", "Seconds"], *([n, f"{s:.2f}"] for n, s in seconds.items())]
    )
    return max(seconds.values()) < 1


if __name__ == "__main__":
    keep_freed_memory()
    if "--seconds" in sys.argv:
        kernels = kernel_jobs(torch.randn(5, 48, 64, 1000, device=DEVICE))
        print(json.dumps(median_seconds({name: own[0] for name, own in kernels.items()})))
        sys.exit()
    held = [warping(), shift_estimation(), start_up()]
    limits()
    compiled()
    sys.exit(not all(held))
