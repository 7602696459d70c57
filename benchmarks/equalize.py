"""Cross-equalization scored outside its design window, and the speed of batched fine-tuning.

The public data are read from the folder that SEISML_DATA names; without it only the synthetic
survey is scored, and the others are named as not measured.
"""

import copy
import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from scipy.ndimage import convolve1d, map_coordinates
from timing import DEVICE, exit_code, median_seconds, print_table, public_data

import seisml
from seisml.models.equalizer import misfit
from seisml.models.finetuning import fine_tune
from seisml.models.tcn import TemporalConvolutionalNetwork
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import ricker, smooth_field
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import nrms_percent
from seisml.synthetic.timelapse import reshaped

METHODS = {
    "Published MLP": {"preset": "published", "model": "mlp"},
    "Published TCN": {"preset": "published", "model": "tcn"},
    "Classical": {"preset": "classical"},
    "Default": {},
}
MOST_NRMS = {"Near surface": 4.45, "F3": 6.5, "Synthetic": 6.5}
"""Where the truth is known. On the other lines the default must only beat the Wiener filters."""


def damaged(earth):
    """A cube and its repeat under another wavelet, gain, statics and drift, with an anomaly."""
    rng, (i, j, t) = np.random.default_rng(0), np.indices(earth.shape)
    truth = earth + 1.5 * ricker(t - 212, 11) * np.exp(-((np.hypot(i - 16, j - 20) / 9) ** 4))
    statics, gain = (smooth_field(rng, (*earth.shape[:2], 1), (5, 5, 1)) for _ in range(2))
    noise = [0.04 * reshaped(rng.normal(size=earth.shape), 0, 5) / 0.45 for _ in range(2)]
    shaped = reshaped(truth + noise[0], 0.7, 2.5)
    late = map_coordinates(shaped, [i, j, t - 0.8 - 0.7 * statics - 0.003 * t], mode="nearest")
    monitor = 40 * (1 + 0.12 * gain) * np.exp(-0.0015 * t) * late
    return earth + noise[1], monitor, truth, (15, 180), np.s_[..., 190:236]


def cases():
    """Each is the base, the monitor, the truth, the design window and the part to score."""
    if path := public_data("sleipner_1994.npy"):
        base, monitor = (np.load(path.with_name(f"sleipner_{y}.npy"))[None] for y in (1994, 2001))
        yield "Sleipner", (base, monitor, base, (100, 400), np.s_[:, 280:, 420:640])
    if path := public_data("near_surface.npz"):
        lines = [np.load(path)[key][None] for key in ("base", "monitor", "clean")]
        yield "Near surface", (*lines, (60, 470), np.s_[..., 480:])
    if path := public_data("near_surface_2.npz"):
        lines = [np.load(path)[key][None] for key in ("base", "monitor", "clean")]
        yield "Another near surface", (*lines, (60, 470), np.s_[..., 480:])
    if path := public_data("cube.npy"):
        cube = np.load(path)[40:72, 100:140, :248].astype(float)
        yield "F3", damaged((cube - cube.mean()) / cube.std())
    yield "Synthetic", damaged(Earth((32, 40, 248)).image())
    if path := public_data("poseidon_near.npy"):
        near, far = (np.load(path.with_name(f"poseidon_{n}.npy")) * 1.0 for n in ("near", "far"))
        yield "Poseidon", (far, near, far, (250, 550), np.s_[..., 560:720])


def wiener(base, monitor, window, per_trace):
    """The textbook matching filter of 31 taps, with 0.1% of white noise."""
    padded = np.pad(monitor.astype(float), [(0, 0), (0, 0), (15, 15)])
    lags = np.lib.stride_tricks.sliding_window_view(padded, 31, axis=-1)
    inside, wanted = lags[:, :, slice(*window)], base[:, :, slice(*window), None]
    left, right = inside.mT @ inside, inside.mT @ wanted
    if not per_trace:
        left, right = left.sum(axis=(0, 1)), right.sum(axis=(0, 1))
    white = 1e-3 * left[..., 0, 0].mean() * np.eye(31)
    return (lags @ np.linalg.solve(left + white, right))[..., 0]


def mixed(monitor):
    """No matching at all: each trace with half of each neighbour, at the level that it had."""
    mix = convolve1d(monitor.astype(float), [1, 2, 1], axis=1)
    return mix * np.linalg.norm(monitor) / np.linalg.norm(mix)


def matched(name, base, monitor, window, settings):
    with tempfile.TemporaryDirectory() as folder:
        files = [write_segy(Path(folder, f"{k}.sgy"), v) for k, v in enumerate((base, monitor))]
        out = Path(folder, "out")
        ends = {"top": 4 * window[0], "base": 4 * (window[1] - 1)}
        settings = {**settings, "window": ends, "progress": False}
        if name == "Poseidon" and settings.get("model") != "tcn":
            seisml.offsets(files, files[0], out, **settings)
            return seisml.open_volume(out / "equalized/1.sgy").read()
        seisml.equalize(*files, out, change={"method": "none"}, **settings)
        return seisml.open_volume(out / "equalized.sgy").read()


def accuracy():
    rows = [["Data", "Raw", "Wiener, global", "Wiener, per trace", "1-2-1 mix", *METHODS]]
    targets = {}
    for name, (base, monitor, truth, window, scored) in cases():
        results = [monitor, *(wiener(base, monitor, window, own) for own in (False, True))]
        results += [mixed(monitor)]
        results += [matched(name, base, monitor, window, own) for own in METHODS.values()]
        parts = [volume[scored] for volume in (truth, *results)]
        if name == "Poseidon":  # its level is AVO, and is not to be matched
            parts = [part / np.linalg.norm(part) for part in parts]
        scores = [nrms_percent(parts[0], part) for part in parts[1:]]
        rows.append([name, *(f"{score:.1f}" for score in scores)])
        bound = min(*scores[:3], MOST_NRMS.get(name, np.inf))
        targets[f"the default's NRMS on {name} is at most {bound:.2f}"] = scores[-1] <= bound
    print_table("NRMS in percent, below the design window", rows)
    return targets


def speed(traces=82, samples=400, steps=40):
    model = TemporalConvolutionalNetwork().to(DEVICE)
    inputs, targets = torch.randn(2, traces, samples, device=DEVICE)
    masks = torch.ones_like(targets)

    def one_by_one():
        for trace, target, mask in zip(inputs, targets, masks, strict=True):
            own = copy.deepcopy(model)
            optimizer = torch.optim.Adam(own.parameters(), lr=1e-3, fused=True)
            for _ in range(steps):
                optimizer.zero_grad()
                misfit(own(trace[None, None])[0], target, mask, "mse").backward()
                optimizer.step()

    jobs = {
        "All at once": lambda: fine_tune(model, inputs[:, None], targets, masks, steps, 1e-3),
        "One at a time": one_by_one,
    }
    jobs["All at once"]()
    seconds = median_seconds(jobs, rounds=1, warm_up=False)
    gain = seconds["One at a time"] / seconds["All at once"]
    rows = [
        [n, f"{traces / s:.1f}", f"{seconds['One at a time'] / s:.1f}"] for n, s in seconds.items()
    ]
    print_table("Fine-tuning", [["Method", "Traces a second", "Times the loop"], *rows])
    return {"batched fine-tuning is five times as fast as the loop": gain >= 5}


if __name__ == "__main__":
    sys.exit(exit_code(speed() | accuracy()))
