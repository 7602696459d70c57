"""Dips plus a steered median of radius 2, beside pyseistr. `speed.py` holds the target."""

from collections.abc import Callable

import numpy as np
import pyseistr
import torch
from timing import DEVICE, median_seconds, print_table, silenced, threads

from seisml.engine.allocator import keep_freed_memory
from seisml.ops.dips import estimate_dips
from seisml.ops.steered import Steering, steered_median
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.scores import true_snr_db

PEER, DEFAULT = "pyseistr dip3dc + somf3dc", "seisml, full steering (default)"


def contest(rounds: int = 3) -> tuple[float, float, bool]:
    """Our million samples a second, the peer's, and whether our result is as good."""
    earth = Earth((48, 64, 300))
    truth = earth.image()
    noisy = truth + 0.7 * band_noise(np.random.default_rng(0), earth.shape, earth.period)
    time_first = np.asfortranarray(noisy.transpose(2, 0, 1), np.float32)
    volume, results = torch.tensor(noisy, dtype=torch.float32, device=DEVICE), {}

    def peer() -> None:
        with silenced():
            dips = pyseistr.dip3dc(time_first, verb=0)
            filtered = pyseistr.somf3dc(time_first, *dips, 2, 2, 0.01, 2, verb=0)
        results[PEER] = filtered.transpose(1, 2, 0)

    jobs: dict[str, Callable[[], None]] = {}

    def add(name: str, steering: Steering, count: int, background: int = 0) -> None:
        def job() -> None:
            with threads(count):
                dips = estimate_dips(volume, background=background)
                results[name] = steered_median(volume, dips, 2, steering).cpu().numpy()

        jobs[name] = job

    everything = torch.get_num_threads()
    add(DEFAULT, "full", everything)
    add("seisml, full steering, one thread", "full", 1)
    add("seisml, central steering", "central", everything)
    add("seisml, central steering, one thread", "central", 1)
    add("seisml, full steering, background cube", "full", everything, background=5)
    # The two sides take turns, since the machine's speed drifts.
    turns = [
        median_seconds({PEER: peer}, 1, warm_up=False) | median_seconds(jobs, rounds=9)
        for _ in range(rounds)
    ]
    seconds = {name: float(np.median([own[name] for own in turns])) for name in turns[0]}
    snr = {name: true_snr_db(truth, result) for name, result in results.items()}
    rows = [
        (name, f"{truth.size / s / 1e6:.2f}", f"{seconds[PEER] / s:.0f}", f"{snr[name]:.1f}")
        for name, s in seconds.items()
    ]
    heading = ("Method", "Million samples a second", "Times pyseistr", "SNR (dB)")
    title = f"Dips plus steered median, {earth.shape}, input {true_snr_db(truth, noisy):.1f} dB"
    print_table(title, [heading, *rows])
    ours, theirs = (truth.size / seconds[name] / 1e6 for name in (DEFAULT, PEER))
    return ours, theirs, snr[DEFAULT] >= snr[PEER]


if __name__ == "__main__":
    keep_freed_memory()  # as the command does; it serves the peers too
    contest()
