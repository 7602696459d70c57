"""Gives each survey the reference's wavelet, as far as its overlaps show that to be safe."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Array, Source, Store
from seisml.io.geometry.grid import Region
from seisml.ops.analytic import unrotate
from seisml.ops.extrapolation import extended, predictor
from seisml.ops.overlap_spectra import Overlap, TimeWindows
from seisml.ops.spans import span_mask
from seisml.ops.wavelet_filters import Filters, design, is_enough
from seisml.stages.merging import ties
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.overlaps import Comparison, compare, sample_overlap
from seisml.stages.run import Run


@dataclass(frozen=True)
class Matching:
    """The wavelet filters of a merge.

    Args:
        filters: One for each survey.
        designed_on: For each link, whether it could carry a filter.
        groups: Labels that are equal where those links join the surveys.
        held: (survey, frequency), true where a survey has signal that the reference lacks.
    """

    filters: Filters
    designed_on: Array
    groups: Array
    held: Array


@dataclass(frozen=True)
class Overlaps:
    """The overlaps of a mosaic, which are looked at again after each step.

    Args:
        run: The run, which gives the settings and the engine.
        coverage: How far each survey is trusted, and its live samples.
        links: The pairs of surveys that overlap.
        reference: The number of the reference survey.
        windows: The windows in which spectra are taken.
    """

    run: Run[Any]
    coverage: CoverageWeights
    links: Sequence[ties.Link]
    reference: int
    windows: TimeWindows

    @property
    def _count(self) -> int:
        return len(self.coverage.spans.values)

    def _sampled(self, volumes: Source) -> list[Overlap]:
        return [sample_overlap(volumes, self.coverage, link, self.windows) for link in self.links]

    def compared(self, volumes: Source) -> Comparison:
        """Samples the overlaps of `volumes`, and compares the surveys there."""
        anchors = ties.anchors(ties.groups(self.links, self._count), self.reference)
        once = self.run.engine.journal.once
        return Comparison(
            **once(lambda: vars(compare(self._sampled(volumes), anchors, self.windows)))
        )

    def matching(self, volumes: Source, before: Comparison) -> Matching:
        """Designs the wavelet filters for `volumes`, whose comparison is `before`."""

        def designed() -> list[Array]:
            overlaps = [overlap.scaled(before.gains) for overlap in self._sampled(volumes)]
            good = np.array(
                [is_enough(overlap, overlap.ratio(before.noise_length)) for overlap in overlaps],
                bool,
            )
            used = np.flatnonzero(good).tolist()
            groups = ties.groups([self.links[k] for k in used], self._count)
            held = np.zeros(before.spectra.shape, bool)
            filters = Filters(np.ones(held.shape, complex)[:, None], np.zeros(1))
            if len(used):
                anchors, overlaps = (
                    ties.anchors(groups, self.reference),
                    [overlaps[k] for k in used],
                )
                # Wavelets that differ look like continuous noise, so it is measured after a match.
                first, _ = design(overlaps, anchors, before.noise_length)
                noise_length = compare(
                    [*map(first.on, overlaps)], anchors, self.windows
                ).noise_length
                filters, held = design(overlaps, anchors, noise_length)
            return [filters.responses, filters.knots, good, groups, held]

        responses, knots, *rest = self.run.engine.journal.once(designed)
        return Matching(Filters(responses, knots), *rest)


@dataclass(frozen=True)
class Turned:
    """The surveys without their bulk phases and shifts, which are removed as they are read.

    Args:
        volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
        turns: (2, survey), in radians and in samples.
        period: The dominant period, in samples.
    """

    volumes: Source
    turns: Array
    period: float

    def read(self, region: Region) -> Array:
        """Returns the (survey, inline, crossline, sample) of a `region`."""
        block = torch.from_numpy(self.volumes.read(region))
        return torch.stack([self.apply(k, traces) for k, traces in enumerate(block)]).numpy()

    def apply(self, survey: int, traces: Tensor) -> Tensor:
        """Removes the bulk phase and shift of this `survey` from its (..., sample) `traces`."""
        phase, shift = self.turns[:, survey]
        return unrotate(traces, phase, self.period, shift) if phase or shift else traces


def match_surveys(
    run: Run[Any],
    volumes: Store,
    coverage: CoverageWeights,
    turned: Turned,
    filters: Filters | None,
    spectra: Array,
) -> Store:
    """Removes the bulk phases and shifts, applies the filters, and returns the new store.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released if they change.
        coverage: How far each survey is trusted, and its live samples.
        turned: Gives the bulk phases and shifts.
        filters: The wavelet filters, if there are any.
        spectra: (survey, frequency), their power, by which traces are continued past their ends.
    """
    count, samples = len(spectra), coverage.samples
    changed = [
        k for k in range(count) if turned.turns[:, k].any() or (filters and filters.changes(k))
    ]
    if not changed:
        return volumes
    predictors = {k: predictor(spectra[k], coverage.period) for k in changed}
    matched = run.engine.store(count, length=samples)
    for tile in run.engine.tiles("Matching wavelets", 0, (3 * count + 6) * samples):
        block = tile.read(volumes)
        for k, weights in predictors.items():
            margin, traces = weights.shape[1], turned.apply(k, extended(block[k], weights))
            traces = filters.apply(k, traces, -margin) if filters else traces
            block[k] = traces[..., margin:-margin]
        tile.hand_over(matched, block.mul_(span_mask(tile.read(coverage.spans), samples)))
    run.engine.release(volumes)
    return matched
