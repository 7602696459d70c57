"""Every kernel, with a call that exercises it: what `seisml doctor` compares across devices."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from seisml.kernels import (
    average,
    blend,
    bridge,
    convolve,
    correlate,
    differences,
    expand,
    misfit,
    outline,
    steer,
    track,
    warp,
)
from seisml.kernels.launch import Kernel
from seisml.kernels.stencil import stencil

TOLERANCE = 1e-3
"""For inputs of about unit size. The devices fuse multiplications and additions differently."""


def trial_volume() -> Tensor:
    """Dipping waves in noise, in a shape that fits no vector or block evenly."""
    i, j, t = torch.meshgrid(*(torch.arange(size) for size in (7, 11, 83)), indexing="ij")
    noise = torch.randn(t.shape, generator=torch.Generator().manual_seed(0))
    return torch.sin(0.6 * (t - 0.4 * i + 0.3 * j)) + 0.1 * noise


def _spans(volume: Tensor) -> Tensor:
    """Muted at both ends, with one dead trace."""
    spans = torch.tensor([2, 80], device=volume.device).repeat(*volume.shape[:-1], 1)
    spans[..., 3, 4, :] = 0
    return spans


def _steer(volume: Tensor) -> list[Tensor]:
    both = torch.stack([volume, volume.flip(0)])
    dips = both.mul(8).round() / 8  # exact on any device
    return [
        steer.steer(volume, None, _spans(volume), stencil(5, square=True)),
        steer.steer(both, dips, _spans(both), stencil(2)),
        steer.steer(volume, dips, _spans(volume), stencil(2), np.ones(13, np.float32), full=True),
    ]


def _correlate(volume: Tensor) -> list[Tensor]:
    return [
        correlate.correlate(volume, volume.flip(0), 4, 5),
        correlate.correlate(volume, volume.flip(1), 3, 1, _spans(volume), 2, energies=True),
        correlate.correlate(volume, volume.flip(1), 3, 2, energies=True, counted=False),
    ]


def _warp(volume: Tensor) -> list[Tensor]:
    return [
        warp.warp(volume, 3 * volume.flip(1)),
        warp.warp(volume, volume[..., ::2], 2, _spans(volume)),
    ]


def _stacks(volume: Tensor) -> Tensor:
    return torch.stack([volume, volume.flip(0), volume.flip(1)])


def _average(volume: Tensor) -> list[Tensor]:
    stacks = _stacks(volume)
    return [average.average(stacks, _spans(stacks), leave_out) for leave_out in (False, True)]


def _blend(volume: Tensor) -> list[Tensor]:
    stacks = _stacks(volume)
    given = stacks, stacks[..., ::2].abs() + 0.5, 2, _spans(stacks)
    return [blend.blend(*given, stacks.flip(0)), blend.blend(*given, sampled=range(len(stacks)))]


def _differences(volume: Tensor) -> list[Tensor]:
    stacks = _stacks(volume)
    return [differences.differences(stacks, _spans(stacks), 5, 2, [-0.2, 0.6, -0.3])]


def _misfit(volume: Tensor) -> list[Tensor]:
    stacks = _stacks(volume)
    precisions = stacks[:, ::2, ::2, ::2].abs() + 0.5
    return [misfit.misfit(stacks, precisions, 2, _spans(stacks), 4, 0.1)]


def _track(volume: Tensor) -> list[Tensor]:
    products = correlate.correlate(volume[1:], volume[:-1], 8, 3)
    return list(track.track(products, torch.ones_like(products[0]), 0.05, 0.02))


TRIALS: list[tuple[Kernel, Callable[[Tensor], list[Tensor]]]] = [
    (outline.KERNEL, lambda v: [outline.outline(v * (v > 1.15)).float()]),
    (convolve.KERNEL, lambda v: [convolve.convolve(v, [0.2, 1, 0.5, 0.1], k) for k in range(3)]),
    (correlate.KERNEL, _correlate),
    (track.KERNEL, _track),
    (bridge.KERNEL, lambda v: [bridge.bridge(v, v.flip(0) > 0.8)]),
    (expand.KERNEL, lambda v: [expand.expand(v[..., :18], 5, 83, _spans(v))]),
    (warp.KERNEL, _warp),
    (average.KERNEL, _average),
    (blend.KERNEL, _blend),
    (differences.KERNEL, _differences),
    (misfit.KERNEL, _misfit),
    (steer.KERNEL, _steer),
]


def largest_difference(trial: Callable[[Tensor], list[Tensor]], device: torch.device) -> float:
    """Between the twin's results and those on `device`."""
    pairs = zip(trial(trial_volume()), trial(trial_volume().to(device)), strict=True)
    return float(torch.stack([(twin - other.cpu()).abs().max() for twin, other in pairs]).max())
