"""Searches the shifts that remain in a matched monitor, and compares the surveys without them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import Source, Store
from seisml.engine.tile_results import TileResults
from seisml.engine.tiles import Tile
from seisml.kernels.warp import warp
from seisml.ops.bins import at_traces
from seisml.ops.nodes import Nodes, local_ratio
from seisml.ops.rock.comparison import Comparison, compare, fade_at_ends
from seisml.ops.shift_estimation.semiglobal import SIDE
from seisml.ops.shift_estimation.time_lapse import time_shifts, time_shifts_halo
from seisml.qc.measures import Totals
from seisml.stages.matching.cycles import first_shifts
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run

_MOST_AT_LIMIT = 0.02
"""The run warns if more than this share of the shifts reach the search's limit. It changes no
result."""
_SAMPLED_TRACES = 1000
"""The most traces from which the noise is modelled. They give its quantiles to a few percent."""
_LINE_RADIUS = 3
"""A line has fewer neighbours, so a power is pooled over so many times more traces along it."""


@dataclass(frozen=True)
class Search:
    """What the search of one monitor leaves.

    Args:
        comparison: The fields of a `Comparison`, and then the confidence in the shifts.
        cells: The inline and crossline indices of a sample of the design window's traces.
        sample: (trace, node) or (trace, sample) at those, by the names in `_sampled`.
    """

    comparison: Store
    cells: tuple[np.ndarray, ...]
    sample: dict[str, Tensor]


def pooling_radius(run: Run[Any]) -> int:
    """Returns the half-width, in traces, over which `run` pools smooth delays and powers."""
    return int(run.settings.shifts.radius + 1) * (_LINE_RADIUS if 1 in run.engine.shape else 1)


def search_shifts(run: Run[Any], result: MatchResult, matched: Source) -> Search:
    """Finds each shift's cycle and rough size in the `matched` monitor of a `result` of `run`."""
    pair, engine, nodes = result.pair, run.engine, result.pair.nodes
    picks = _pick(run, result, matched)
    store = engine.store(len(Comparison._fields) + 1, length=nodes.count)
    drawn = np.random.default_rng(0).permutation(np.argwhere(pair.design.area))[:_SAMPLED_TRACES]
    sample, radius = TileResults(), pooling_radius(run)
    for tile in engine.tiles("Time shifts", radius + 1, 16 * nodes.samples + 36 * nodes.count):
        both, spans = (
            pair.mask(pair.shared[None], tile.padded),
            pair.tensor(pair.shared[tile.padded]),
        )
        monitor, base = tile.read(matched) * both, tile.read(pair.base) * both
        shift, confidence = tile.read(picks)
        delay = nodes.expand(shift)
        aligned, fade = warp(monitor, delay, spans=spans), fade_at_ends(spans, delay, pair.period)
        comparison = compare(aligned, base, delay, fade, nodes)
        tile.hand_over(store, torch.stack([*comparison, confidence]))
        _keep(sample, tile, drawn, _sampled(comparison, (aligned - base) * fade, nodes, radius))
    engine.release(picks)
    return Search(store, tuple(drawn.T), {name: pair.tensor(sample[name]) for name in sample})


def _pick(run: Run[Any], result: MatchResult, matched: Source) -> Store:
    """Stores the shifts at the nodes and the confidence in them, and warns of doubtful ones."""
    pair, settings, engine = result.pair, run.settings.shifts, run.engine
    nodes, is_carried = pair.nodes, settings.method == "semiglobal"
    periods = (2.5, 3) if is_carried else (1.5, 4)
    search = run.in_samples("shifts.search", settings.search, periods[0] * pair.period)
    window = run.in_samples("shifts.window", settings.window, periods[1] * pair.period)
    guesses = first_shifts(engine, pair, matched, nodes, search, window) if is_carried else None
    store, totals = engine.store(2, length=nodes.count), Totals()
    skipped = totals["skipped"] = np.zeros(pair.grid.shape, bool)
    floats = (
        7 * nodes.samples + (6 * (pair.period / 4 if is_carried else search) + 24) * nodes.count
    )
    halo = time_shifts_halo(settings.radius, is_carried)
    for tile in engine.tiles("Time shifts", halo, floats, SIDE):
        both = pair.mask(pair.shared[None], tile.padded)
        monitor, base = tile.read(matched) * both, tile.read(pair.base) * both
        guess = (
            at_traces(tile.binned(SIDE).read(guesses), SIDE, both.shape[:2]) if guesses else None
        )
        lengths = search, window, settings.radius, settings.min_confidence
        picks = time_shifts(monitor, base, nodes, *lengths, guess)
        tile.hand_over(store, torch.stack([picks.shift, picks.confidence]))
        totals.add("at_limit", tile.crop(picks.at_limit))
        totals.add("nodes", tile.crop(picks.confidence > 0))
        totals.put("skipped", tile.core, tile.crop(picks.skipped).any(dim=-1).cpu().numpy())
        del both, monitor, base, guess, picks
    engine.release(*[guesses] if guesses else [])
    at_limit = float(totals["at_limit"] / max(float(totals["nodes"]), 1))
    result.metrics |= {"shifts_at_limit": at_limit, "cycle_skips": int(skipped.sum())}
    _warn(run, pair, at_limit, skipped, search * run.survey.axis.interval)
    return store


def _sampled(
    comparison: Comparison, difference: Tensor, nodes: Nodes, radius: int
) -> dict[str, Tensor]:
    live = (difference != 0).float()
    shared, smooth = (local_ratio(difference, live, reach, 0) for reach in (1, radius))
    weighted = comparison.steepness * comparison.delay + comparison.pull
    return {
        "live": comparison.live,
        "steepness": comparison.steepness,
        "misfit": comparison.local(comparison.misfit),
        "smooth_misfit": comparison.local(nodes.products(smooth, smooth)),
        "shared": shared,
        "pooled_misfit": comparison.local(comparison.misfit, radius),
        "signal": comparison.local(comparison.signal),
        "near_delay": local_ratio(weighted, comparison.steepness, 1, 0),
        "pooled_delay": local_ratio(weighted, comparison.steepness, radius, 0),
    }


def _keep(sample: TileResults, tile: Tile, cells: np.ndarray, fields: dict[str, Tensor]) -> None:
    first, stop = ([getattr(lines, end) for lines in tile.core] for end in ("start", "stop"))
    inside = np.flatnonzero(((cells >= first) & (cells < stop)).all(axis=1))
    i, j = torch.from_numpy(cells[inside] - first).to(tile.device).T
    for name, field in fields.items():
        values = tile.crop(field)[i, j].cpu().numpy()
        sample.put(name, inside, values, (len(cells), field.shape[-1]))


def _warn(run: Run[Any], pair: Pair, at_limit: float, skipped: np.ndarray, search: float) -> None:
    if at_limit > _MOST_AT_LIMIT:
        run.warnings.append(
            f"{pair.name}: {at_limit:.0%} of the time shifts reach the limit of {search:.3g} "
            f"{run.survey.axis.unit}. Raise shifts.search."
        )
    if skipped.any():
        inlines, crosslines = pair.grid.numbers(np.flatnonzero(skipped))
        run.warnings.append(
            f"{pair.name}: the time shift jumps by a cycle at {skipped.sum()} traces, within "
            f"inlines {inlines.min()} to {inlines.max()} and crosslines {crosslines.min()} to "
            f"{crosslines.max()}. Between such jumps time_shift.sgy and aligned.sgy may be off "
            "by a period, even in sign; equalized.sgy is not affected. See the confidence in "
            "the report, and try a longer shifts.window."
        )
