"""Gives each survey the reference's wavelet and gain curve, as far as its overlaps show them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from seisml.engine.stores import Array, Source, Store
from seisml.io.geometry.grid import Region
from seisml.ops.analytic import unrotate
from seisml.ops.tie import bulk
from seisml.ops.tie.comparison import Comparison, compare
from seisml.ops.tie.corrections import Corrections
from seisml.ops.tie.gains import gain_curves
from seisml.ops.tie.overlaps import Overlap, TimeWindows
from seisml.ops.tie.shared_noise import SharedNoise, find_shared_noise
from seisml.ops.tie.wavelets import Filters, design, is_enough
from seisml.stages.merging.coverage import CoverageWeights
from seisml.stages.merging.overlaps import sample_overlap, sample_runs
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
    links: Sequence[bulk.Link]
    reference: int
    windows: TimeWindows

    @property
    def _count(self) -> int:
        return len(self.coverage.spans.values)

    def _sampled(self, volumes: Source) -> list[Overlap]:
        return [sample_overlap(volumes, self.coverage, link, self.windows) for link in self.links]

    @property
    def anchors(self) -> Array:
        """For each survey, the one that it is tied to: the reference, if overlaps join them."""
        return bulk.anchors(bulk.groups(self.links, self._count), self.reference)

    def compared(self, volumes: Source) -> Comparison:
        """Samples the overlaps of `volumes`, and compares the surveys there."""
        once = self.run.engine.journal.once
        return Comparison(
            **once(lambda: vars(compare(self._sampled(volumes), self.anchors, self.windows)))
        )

    def shared_noise(self, volumes: Source) -> SharedNoise:
        """Measures the noise that `volumes` share, where the most of them overlap."""
        live = self.coverage.spans.values[..., 1] > 0
        sets = Counter(
            tuple(np.flatnonzero(live[:, i, j]).tolist()) for e in self.links for i, j in e.cells
        )
        members = list(max(sets, key=lambda some: (len(some), sets[some]), default=()))
        result = SharedNoise.none(self._count)
        if len(members) > 2:  # two surveys cannot tell shared noise from signal

            def measured() -> list[Array]:
                runs = sample_runs(volumes, self.coverage, members)[0]
                return list(find_shared_noise(runs, self.windows.nodes))

            for whole, part in zip(result, self.run.engine.journal.once(measured), strict=True):
                whole[np.ix_(members, members)] = part
        return result

    def curves(self, volumes: Source, before: Comparison, filters: Filters) -> Array:
        """Returns the (survey, sample) gains that even out the surveys' ratios over time.

        Args:
            volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
            before: Their comparison.
            filters: The wavelet filters that they get first.
        """

        def measured() -> Array:
            overlaps = [filters.on(each.scaled(before.gains)) for each in self._sampled(volumes)]
            return gain_curves(overlaps, self.anchors, before.noise_length)

        return np.asarray(self.run.engine.journal.once(measured))

    def matching(self, volumes: Source, before: Comparison, gains: Array) -> Matching:
        """Designs the wavelet filters.

        Args:
            volumes: Gives the (survey, inline, crossline, sample) of the mosaic.
            before: Their comparison.
            gains: (survey, sample), from `curves`.
        """

        def designed() -> list[Array]:
            factors = before.gains[:, None] * gains
            overlaps = [overlap.scaled(factors) for overlap in self._sampled(volumes)]
            good = np.array(
                [is_enough(overlap, overlap.ratio(before.noise_length)) for overlap in overlaps],
                bool,
            )
            used = np.flatnonzero(good).tolist()
            groups = bulk.groups([self.links[k] for k in used], self._count)
            held = np.zeros(before.spectra.shape, bool)
            filters = Filters.none(self._count)
            if len(used):
                anchors, overlaps = (
                    bulk.anchors(groups, self.reference),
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
        for traces, phase, shift in zip(block, *self.turns, strict=True):
            if phase or shift:
                traces.copy_(unrotate(traces, phase, self.period, shift))
        return block.numpy()


def match_surveys(
    run: Run[Any], volumes: Store, coverage: CoverageWeights, corrections: Corrections
) -> Store:
    """Applies the corrections, and returns the new store.

    Args:
        run: The run, which gives the settings and the engine.
        volumes: The surveys. The store is released if they change.
        coverage: How far each survey is trusted, and its live samples.
        corrections: The bulk phases and shifts, the wavelet filters and the gain curves.
    """
    if not corrections.changed:
        return volumes
    count, samples = corrections.gains.shape
    matched = run.engine.store(count, length=samples)
    for tile in run.engine.tiles("Matching wavelets", 0, (3 * count + 6) * samples):
        tile.hand_over(matched, corrections.apply(tile.read(volumes), tile.read(coverage.spans)))
    run.engine.release(volumes)
    return matched
