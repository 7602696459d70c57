"""Gives a matched input the average AVO response that it came with."""

from typing import Any

import numpy as np
import torch
from scipy import ndimage

from seisml.engine.stores import Sink, Store
from seisml.engine.tile_results import TileResults
from seisml.qc import repeatability_figures
from seisml.qc.report import Picture
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run

_SMOOTHING_PERIODS = {False: 8, True: 1.75}
"""The standard deviation, in periods, over which the restoring gain is smoothed: long enough to
follow no single reflector, and no longer than the wavelet's match, if that changes with time."""
_REVERSED = -0.5
"""Below this correlation of the input with its matched form, matching has reversed its polarity."""


def write_restored(
    run: Run[Any], match: MatchResult, matched: Store, sink: Sink, is_aligned: bool
) -> None:
    """Writes a matched input at its own average level.

    One gain curve serves all traces, so a local anomaly keeps its contrast.

    It follows the survey's mean power slowly in time, since a shaping filter takes more from some
    depths than from others, and it restores the RMS in the design window exactly.

    Args:
        run: The run, which gives the settings and the engine.
        match: The matched pair. It is given a metric and a picture.
        matched: The matched volume, on the working scale.
        sink: Takes the result.
        is_aligned: Whether it has been matched down the whole traces, so needs a closer gain.
    """
    pair, axis = match.pair, run.survey.axis
    given, result, target, given_inside, result_inside, shared = _powers(run, pair, matched)

    def slow(power: np.ndarray) -> np.ndarray:
        return np.sqrt(
            ndimage.gaussian_filter1d(power, _SMOOTHING_PERIODS[is_aligned] * pair.period)
        )

    gain = np.ones(axis.count)
    if run.settings.restore:
        gain = slow(given) / np.maximum(slow(result), 1e-300)
        gain *= np.sqrt(given_inside.sum() / max(gain**2 @ result_inside, 1e-300))
    if shared.sum() < _REVERSED * np.sqrt(given_inside.sum() * result_inside.sum()):
        gain *= -1 if run.settings.restore else 1
        run.warnings.append(
            f"{pair.name}: its polarity is opposite to the target's in the design window. That is "
            + ("taken as AVO, and kept." if run.settings.restore else "removed, as restore=false.")
        )
    factors = pair.tensor((gain / pair.frame.scale).astype(np.float32))
    for tile in run.engine.tiles("Writing", 0, 4 * axis.count):
        tile.write(sink, tile.read(matched) * factors)
    restored = np.sqrt(gain**2 @ result_inside / given_inside.sum())
    match.metrics["rms_over_input"] = float(restored)
    if match.pictured:
        levels = {"target": target, "input": given, "matched": result, "written": gain**2 * result}
        curves = {name: slow(power) / slow(target).max() for name, power in levels.items()}
        caption = (
            "RMS amplitude of the whole survey, relative to the target's peak. The other pictures "
            "and the measures are of the matched volume, before its amplitude is restored."
        )
        pixels = repeatability_figures.levels(curves, axis)
        match.pictures.append(Picture("Average amplitude", caption, pixels))


def _powers(run: Run[Any], pair: Pair, matched: Store) -> np.ndarray:
    """Sums over all traces at each sample: three powers, then three products in the window."""
    sums = np.zeros((6, len(pair.times)))
    tile_results = TileResults(sums=sums)
    for tile in run.engine.tiles("Average amplitude", 0, 16 * len(pair.times)):
        given, result, target = (tile.read(v).double() for v in (pair.monitor, matched, pair.base))
        inside = pair.mask(pair.design.whole, tile.core)
        factors = [(given, given), (result, result), (target, target)]
        factors += [(given * inside, given), (result * inside, result), (given * inside, result)]
        products = torch.stack([(a * b).sum(dim=(0, 1)) for a, b in factors])
        tile_results.add_to("sums", products.cpu().numpy())
    return sums
