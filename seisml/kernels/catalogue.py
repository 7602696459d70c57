"""Every kernel, with a call that exercises it: what `seisml doctor` compares across devices."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seisml.kernels import convolve, correlate, steer, track, warp
from seisml.kernels.launch import Kernel
from seisml.kernels.stencil import stencil

TOLERANCE = 1e-3
"""For inputs of about unit size. The devices fuse multiplications and additions differently."""


def trial_volume() -> Tensor:
    """Dipping waves in noise, in a shape that fits no vector or block evenly."""
    i, j, t = torch.meshgrid(*(torch.arange(size) for size in (7, 11, 83)), indexing="ij")
    noise = torch.randn(t.shape, generator=torch.Generator().manual_seed(0))
    return torch.sin(0.6 * (t - 0.4 * i + 0.3 * j)) + 0.1 * noise


def _steer(volume: Tensor) -> list[Tensor]:
    dips = torch.stack([volume, volume.flip(0)]).mul(8).round() / 8  # exact on any device
    spans = torch.tensor([2, 80], device=volume.device).repeat(*volume.shape[:2], 1)
    spans[3, 4] = 0
    return [
        steer.steer(volume, None, spans, stencil(5, square=True)),
        steer.steer(volume, dips, spans, stencil(2)),
        steer.steer(volume, dips, spans, stencil(2), np.ones(13, np.float32), full=True),
    ]


def _track(volume: Tensor) -> list[Tensor]:
    products = correlate.correlate(volume[1:], volume[:-1], 8, 3)
    return list(track.track(products, torch.ones_like(products[0]), 0.05, 0.02))


TRIALS: list[tuple[Kernel, Callable[[Tensor], list[Tensor]]]] = [
    (convolve.KERNEL, lambda v: [convolve.convolve(v, [0.2, 1, 0.5, 0.1], k) for k in range(3)]),
    (correlate.KERNEL, lambda v: [correlate.correlate(v, v.flip(0), 4, 5)]),
    (track.KERNEL, _track),
    (warp.KERNEL, lambda v: [warp.warp(v, 3 * v.flip(1))]),
    (steer.KERNEL, _steer),
]


def largest_difference(trial: Callable[[Tensor], list[Tensor]], device: torch.device) -> float:
    """Between the twin's results and those on `device`."""
    pairs = zip(trial(trial_volume()), trial(trial_volume().to(device)), strict=True)
    return float(torch.stack([(twin - other.cpu()).abs().max() for twin, other in pairs]).max())
