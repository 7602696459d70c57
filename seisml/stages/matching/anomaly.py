"""Puts a known change into the monitor, and measures how much of it the chain lets through."""

from dataclasses import dataclass

import numpy as np
import torch

from seisml.stages.matching.design import lengths
from seisml.stages.matching.fitting import Chain
from seisml.stages.matching.pair import Pair

RADIUS, PERIODS = 5, 2
"""The anomaly's reach each way, in traces and in periods: that of a small reservoir."""
_MARGIN = 3
"""The traces around the anomaly that are matched too, for the stages' halos."""


@dataclass(frozen=True)
class AnomalyRecovery:
    """What a chain made of a known change.

    Args:
        kept: The amplitude of the change that came out, over the one that should have.
        likeness: The correlation of the two.
        place: The change's centre, in grid indices.
        in_design_window: Whether it reached the samples that operators are fitted to.
        sections: (2, trace, sample), both changes through the centre.
        width: Its width, in traces.
    """

    kept: float
    likeness: float
    place: tuple[int, int, int]
    in_design_window: bool
    sections: np.ndarray
    width: int = 2 * RADIUS


def inject(pair: Pair, chain: Chain) -> AnomalyRecovery:
    """Brightens a lens of the reservoir window up to twofold, and runs the chain with and without.

    A brightening is in the monitor's own wavelet, so the right answer is known whatever the chain
    does to that: the same brightening of the result. Per-trace operators are fitted anew.

    Args:
        pair: The monitor, its base and their design window.
        chain: The stages that are tested.
    """
    spans = pair.design.reservoir if pair.design.reservoir.any() else pair.design.whole
    size = lengths(spans)
    cells = np.argwhere(size >= np.median(size[size > 0]))
    i, j = map(int, cells[np.argmin(np.square(cells - cells.mean(axis=0)).sum(axis=1))])
    first, stop = max(spans[:, i, j], key=lambda span: span[1] - span[0])
    centre = int(min((first + stop) / 2, first + 2 * PERIODS * pair.period))

    reach = RADIUS + _MARGIN
    rows, columns = (
        slice(max(k - reach, 0), min(k + reach + 1, count))
        for k, count in zip((i, j), pair.grid.shape, strict=True)
    )
    a, b, t = np.ogrid[rows, columns, : len(pair.times)]
    distance = np.hypot(np.hypot(a - i, b - j) / RADIUS, (t - centre) / (PERIODS * pair.period))
    lens = pair.tensor((np.cos(np.pi / 2 * np.minimum(distance, 1) ** 2) ** 2).astype(np.float32))
    x, design = pair.tensor(pair.monitor.read((rows, columns))), pair.design_data((rows, columns))
    plain = chain(x, design)
    changes = torch.stack([lens * plain, chain(x * (1 + lens), design) - plain]).double()
    products = (changes.flatten(1) @ changes.flatten(1).T).cpu().numpy()
    wanted, found = np.maximum(products.diagonal(), 1e-300)
    through = changes[:, i - rows.start] if pair.grid.shape[1] > 1 else changes[:, :, 0]
    shown = slice(max(centre - round(4 * pair.period), 0), centre + round(4 * pair.period))
    return AnomalyRecovery(
        float(products[0, 1] / wanted),
        float(products[0, 1] / np.sqrt(wanted) / np.sqrt(found)),
        (i, j, centre),
        bool((design.training * lens).max() > 0.5),
        through[..., shown].cpu().numpy(),
    )
