"""Writes the intercept and the gradient of matched angle stacks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Scaled, Sink, Source, Split, Tee
from seisml.engine.tiles import Tile
from seisml.ops.avo import intercept_and_gradient
from seisml.ops.spans import span_mask
from seisml.qc.measures import Totals
from seisml.qc.reports.avo import Avo
from seisml.qc.views import Views
from seisml.stages.matching.pair import Pair
from seisml.stages.run import Run

_MOST_WEIGHT = 10.0
"""No stack counts more than so many times the noisiest, since their noise is measured roughly."""


@dataclass(frozen=True)
class AngleStacks:
    """The stacks of one survey. Amplitudes are on the inputs' scale.

    Args:
        angles: In degrees.
        given: Each as it came.
        matched: Each as it is written.
        spans: (stack, inline, crossline, 2), their live samples.
    """

    angles: Sequence[float]
    given: Sequence[Source]
    matched: Sequence[Source]
    spans: np.ndarray


def write_gradient(run: Run[Any], stacks: AngleStacks, pair: Pair, sinks: Sequence[Sink]) -> Avo:
    """Fits each sample's line, and returns what the report shows of it.

    Args:
        run: The run, which gives the settings and the engine.
        stacks: The stacks and their angles.
        pair: Any of their pairs, for its windows and its scale.
        sinks: Take the intercept and the gradient.
    """
    samples, scale, totals = len(pair.times), pair.frame.scale, Totals()
    floats = 7 * (len(stacks.angles) + 2) * samples

    def read(tile: Tile, sources: Sequence[Source]) -> tuple[Tensor, Tensor]:
        live = span_mask(pair.tensor(stacks.spans[:, *tile.padded]), samples)
        return torch.stack([tile.read(source) for source in sources]).mul_(scale), live

    for tile in run.engine.tiles("Noise of the stacks", 1, floats):
        totals.add("noise", tile.crop(_roughness(*read(tile, stacks.matched))))
    noise = totals["noise"][0] / totals["noise"][1].clip(1)
    weights = 1 / (noise / max(noise.max(), 1e-30)).clip(1 / _MOST_WEIGHT, 1)
    factors = pair.tensor(weights.astype(np.float32)).view(-1, 1, 1, 1)
    squares = pair.tensor(np.sin(np.radians(stacks.angles, dtype=np.float32)) ** 2)
    views = Views(run.survey, stacks.spans, sections_only=True)
    for tile in run.engine.tiles("Intercept and gradient", 0, floats):
        for when, sources in (("before", stacks.given), ("after", stacks.matched)):
            volumes, live = read(tile, sources)
            terms = intercept_and_gradient(volumes, live * factors, squares)
            files = [Split(sinks)] if when == "after" else []
            tile.write(Scaled(Tee(*files, views.sink(when)), 1 / scale), terms)
            products = torch.stack([terms[0] ** 2, terms[0] * terms[1], terms[1] ** 2])
            totals.add(when, products * pair.mask(pair.design.whole, tile.core))
        sums = (products * pair.mask(pair.design.reservoir, tile.core)).sum(dim=-1).cpu().numpy()
        totals.put("reservoir", (..., *tile.core), sums, (3, *pair.grid.shape))
    trends = {
        when: float(totals[when][1] / max(totals[when][0], 1e-30)) for when in ("before", "after")
    }
    slope, counts = trends["after"], np.diff(pair.design.reservoir[0])[..., 0]
    departure = np.tensordot([slope**2, -2 * slope, 1], totals["reservoir"], 1).clip(0)
    departure = np.sqrt(departure / np.where(counts > 0, counts, np.nan)) / scale
    return Avo(views, trends, (weights / weights.sum()).tolist(), departure)


def _roughness(stacks: Tensor, live: Tensor) -> Tensor:
    """The squares of what a trace's neighbours do not predict, and their count, stacked."""
    axis = -2 if stacks.shape[-2] > 2 else -3
    bends = stacks - (stacks.roll(1, axis) + stacks.roll(-1, axis)) / 2
    whole = live * live.roll(1, axis) * live.roll(-1, axis)
    for end in (0, -1):
        whole.select(axis, end).zero_()
    return torch.stack([bends.square_() * whole, whole])
