"""The traces from which the report estimates each stage's SNR."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from torch import Tensor

from seisml.engine.tiles import Tile
from seisml.kernels.tables import upload
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_count, span_mask
from seisml.ops.stacking import IndependentPairs
from seisml.qc.measures import Totals
from seisml.stages.statistics import SurveyStatistics

_PROBED_SAMPLES, _FEWEST_TRACES = 5_000_000, 16
"""About the most samples that are probed, and the fewest traces of a stack. They change only the
report."""


def probed_traces(layer_statistics: Sequence[SurveyStatistics]) -> Iterator[np.ndarray]:
    """Yields each layer's probed traces: all of a small survey, or a random share of a large one.

    The share is of the samples where two stacks can be compared, however few those are, and no
    stack goes without traces.

    Args:
        layer_statistics: The live samples of each layer.
    """
    lengths = (
        np.sort(np.diff(statistics.spans.values), axis=0)[-2] for statistics in layer_statistics
    )
    compared = sum(int(length.sum(dtype=np.int64)) for length in lengths)
    for layer, statistics in enumerate(layer_statistics):
        chances = np.random.default_rng(layer).random(statistics.live.shape[1:], np.float32)
        probed = chances * compared < _PROBED_SAMPLES
        for live in statistics.live:
            probed |= live & (chances <= np.sort(chances[live])[:_FEWEST_TRACES].max(initial=0))
        yield probed


class Probe:
    """Picks the probed traces out of a tile's core, and adds up their powers.

    Args:
        probed: (inline, crossline), true at those traces in the whole survey.
        tile: The tile.
        spans: (stack, inline, crossline, 2), its live samples.
        nodes: The coarse vertical grid, with the dominant period.
        totals: Takes the sums.
        correlations: (stack, stack), those of the stacks' noise.
    """

    def __init__(
        self,
        probed: np.ndarray,
        tile: Tile,
        spans: Tensor,
        nodes: Nodes,
        totals: Totals,
        correlations: np.ndarray,
    ) -> None:
        i, j = np.nonzero(probed[tile.core])
        rows, columns = tile.within
        traces = (i + rows.start) * spans.shape[-2] + j + columns.start
        self._traces = upload(traces, tile.device)
        self._totals, self.spans = totals, self(spans)
        self._samples, self._correlations = nodes.samples, correlations

    @property
    def fold(self) -> Tensor:
        """How many stacks are live at each probed sample."""
        return live_count(self.spans, self._samples)

    @cached_property
    def pairs(self) -> IndependentPairs:
        """The pairs of stacks that show the noise at the probed samples."""
        return IndependentPairs(span_mask(self.spans, self._samples), self._correlations)

    def __call__(self, volume: Tensor) -> Tensor:
        """Maps a (..., inline, crossline, n) `volume` to the probed (..., 1, trace, n)."""
        return volume.flatten(-3, -2).index_select(-2, self._traces).unsqueeze(-3)

    def count(self, stage: str, **powers: Tensor) -> None:
        """Adds `powers` to the sums behind a `stage`'s SNR, where the inputs' noise shows."""
        self._totals.add_each(
            {f"{stage}.{name}": power * self.pairs.exist for name, power in powers.items()}
        )
