"""Fits the footprint of a survey on a few patches, and removes it from any block."""

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from seisml.kernels.warp import warp
from seisml.ops.footprint import fields
from seisml.ops.footprint.fields import gain_and_timing, noise_field, slabs
from seisml.ops.footprint.stripes import REACH, Stripes, find_stripes, spectra
from seisml.ops.nodes import Nodes, ratio
from seisml.ops.spans import span_mask

HALO = REACH + fields.HALO
"""The traces that either removal needs around a block."""
_LEAST_EXCESS, _LEAST_NOISE_EXCESS = 6.0, 2.5
"""A stripe has so many times the geology's power, in the gain or the timing, and in the samples.
The samples make many more maps, so chance gives less there."""
_ALIKE = 3
"""Directions within so many degrees cannot be told apart on a patch."""
_LEAST_SHARE = 2e-3
"""Stripes with a smaller share of the energy are left alone. They are 27 dB down, where they cannot
be told from the geology that their removal would take."""


@dataclass(frozen=True)
class Footprint:
    """The stripes of a survey. Each kind is None if it has none.

    Args:
        nodes: The survey's vertical grid.
        gain: Those of the logarithm of the gain.
        timing: Those of the delay.
        noise: Those that are added, once the others are removed.
        share: The share of the patches' energy that they hold.
    """

    nodes: Nodes
    gain: Stripes | None = None
    timing: Stripes | None = None
    noise: Stripes | None = None
    share: float = 0.0

    @property
    def directions(self) -> list[int]:
        """Those of all kinds, as in `Stripes`, with the ones that are nearly alike given once."""
        found: list[int] = []
        for way in (
            way for kind in (self.gain, self.timing, self.noise) if kind for way in kind.directions
        ):
            on_grid = 90 * round(way / 90)
            way = on_grid % 180 if abs(way - on_grid) <= _ALIKE else way
            found += [way] * all(abs(way - other) > _ALIKE for other in found)
        return found

    def levelled(self, volume: Tensor, spans: Tensor, measured: Tensor | None = None) -> Tensor:
        """Returns a `volume` with these live `spans` without its stripes of gain and timing.

        `measured` is its `gain_and_timing`, if that is known.
        """
        if not (self.gain or self.timing):
            return volume
        if measured is None:
            measured = gain_and_timing(volume, span_mask(spans, self.nodes.samples), self.nodes)
        coarse, (gain, timing) = slabs(self.nodes), measured
        if self.gain:
            volume = volume * coarse.expand(self.gain.of(gain).neg_().exp_())
        return warp(volume, self.timing.of(timing), coarse.step, spans) if self.timing else volume

    def cleaned(self, volume: Tensor, spans: Tensor) -> Tensor:
        """Returns a levelled `volume` with these live `spans` without its added stripes."""
        if not self.noise:
            return volume
        live = span_mask(spans, self.nodes.samples)
        return volume - self.noise.of(noise_field(volume, live, self.nodes)) * live


def fit_footprint(patches: Sequence[tuple[Tensor, Tensor]], nodes: Nodes) -> Footprint:
    """Finds the stripes in `patches`, which are volumes with their live spans, on these `nodes`."""
    volumes, spans = zip(*patches, strict=True)
    lives = [span_mask(some, nodes.samples) for some in spans]
    measured = [gain_and_timing(*patch, nodes) for patch in zip(volumes, lives, strict=True)]
    gain, timing = (
        find_stripes(_total(map(spectra, kind)), _LEAST_EXCESS, False)
        for kind in zip(*measured, strict=True)
    )
    first = Footprint(nodes, gain, timing)
    levelled = tuple(map(first.levelled, volumes, spans, measured))
    first = replace(first, share=_share(map(torch.sub, volumes, levelled), volumes))
    if first.share < _LEAST_SHARE:
        first, levelled = Footprint(nodes), volumes
    steps = [noise_field(*patch, nodes) for patch in zip(levelled, lives, strict=True)]
    if not (noise := find_stripes(_total(map(spectra, steps)), _LEAST_NOISE_EXCESS, True)):
        return first
    share = _share(map(torch.mul, map(noise.of, steps), lives), levelled)
    return first if share < _LEAST_SHARE else replace(first, noise=noise, share=first.share + share)


def _share(removed: Iterable[Tensor], volumes: Iterable[Tensor]) -> float:
    part, whole = (_total(volume.square().sum() for volume in some) for some in (removed, volumes))
    return float(ratio(part, whole))


def _total(powers: Iterable[Tensor]) -> Tensor:
    return functools.reduce(torch.add, powers)
