"""Looks for acquisition footprint on a few patches of a volume."""

from typing import Any

import numpy as np
from torch import Tensor

from seisml.engine.stores import Source
from seisml.io.geometry.grid import Region
from seisml.kernels.tables import upload
from seisml.ops.footprint.removal import Footprint, fit_footprint
from seisml.ops.footprint.stripes import PATCH
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans
from seisml.ops.spectrum import dominant_period
from seisml.stages.run import Run

FEWEST_LINES = 16
"""The fewest inlines and crosslines on which a direction can be told."""
_MOST_PATCHES, _MOST_SAMPLES = 4, 2_500_000
"""The most patches, and the most samples in all but the first. They bound memory."""
_GLANCED_SAMPLES = 200
"""Another task looks at so many samples of one patch, from where its traces start."""
_STRONG = 0.01
"""It warns of stripes that hold this share of the energy. They are plain on a time slice."""


def patches_of(live: np.ndarray, samples: int) -> list[Region]:
    """Returns a few full patches, far apart, of a map of `live` traces of so many `samples`."""
    starts = (np.linspace(0, max(n - PATCH, 0), -(-n // PATCH)).astype(int) for n in live.shape)
    rows, columns = (
        [slice(k, min(k + PATCH, n)) for k in ks] for ks, n in zip(starts, live.shape, strict=True)
    )
    regions = [(i, j) for i in rows for j in columns]
    counts = np.array([live[region].sum() for region in regions])
    full = np.flatnonzero(counts >= 0.9 * counts.max())
    count = min(_MOST_PATCHES, 1 + _MOST_SAMPLES // (PATCH**2 * samples), len(full))
    return [regions[k] for k in full[((np.arange(count) + 0.5) * len(full) / count).astype(int)]]


def read_patch(run: Run[Any], source: Source, region: Region) -> Tensor:
    """Puts one `region` of a `source` on the device of `run`."""
    return upload(source.read(region), run.engine.device)


def footprint_of(patches: list[Tensor], nodes: Nodes) -> Footprint:
    """Fits the footprint of `patches` of a volume with these `nodes`."""
    return fit_footprint([(patch, live_spans(patch)) for patch in patches], nodes)


def in_words(footprint: Footprint) -> str:
    """Returns which way the stripes of a `footprint` run."""
    names = {0: "along the inlines", 90: "along the crosslines"}
    ways = (names.get(way, f"at {way}° to the inlines") for way in footprint.directions)
    return " and ".join(ways)


def warn_of_stripes(run: Run[Any], name: str, source: Source, live: np.ndarray) -> None:
    """Warns if an input has strong stripes.

    Args:
        run: Is given the warning.
        name: The input's.
        source: Gives it.
        live: (inline, crossline), its live traces.
    """
    if min(live.shape) < 2 * FEWEST_LINES:
        return
    regions = patches_of(live, _GLANCED_SAMPLES)
    patch = read_patch(run, source, regions[len(regions) // 2])
    if not (peak := patch.abs().max()):
        return
    first = int(patch.any(dim=(0, 1)).int().argmax())
    patch = patch[..., first : first + _GLANCED_SAMPLES] / peak
    traces = patch[patch.any(dim=-1)]
    nodes = Nodes(patch.shape[-1], float(dominant_period(traces[:: len(traces) // 200 + 1])))
    if (footprint := footprint_of([patch], nodes)).share > _STRONG:
        run.warnings.append(
            f"{name} has acquisition footprint: stripes {in_words(footprint)} hold about "
            f"{footprint.share:.0%} of its shallow energy, and may pass into the result. "
            "task=enhance steps=[footprint] removes them."
        )
