"""Follows an angle stack's timing and wavelet down the whole traces, beyond the design window."""

from typing import Any

import torch

from seisml.engine.engine import Engine
from seisml.engine.stores import Source, Store, Tee
from seisml.kernels.warp import warp
from seisml.ops.avo import MOVEOUT_HALOS, Moveout, Slabs
from seisml.qc import figures
from seisml.qc.measures import Totals
from seisml.qc.report import Picture
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run

TITLE = "Moveout and stretch"
"""The stage's name in the report."""


def follow_target(run: Run[Any], match: MatchResult, matched: Source) -> Store:
    """Removes the residual moveout, and then matches the wavelet at each time.

    Args:
        run: The run, which gives the settings and the engine.
        match: The matched pair. It is given a metric, a picture and a last measure.
        matched: The matched volume, on the working scale, as the result is.
    """
    pair, engine, samples = match.pair, run.engine, len(match.pair.times)
    slabs, totals, repeatability = Slabs(pair.nodes), Totals(), match.repeatability
    assert repeatability
    views, aligned = repeatability.views, engine.store(length=samples)
    shifts = _moveout(engine, pair, matched)
    for tile in engine.tiles("Residual moveout", MOVEOUT_HALOS[-1], 28 * samples):
        stack, target = tile.read(matched), tile.read(pair.base)
        both = pair.mask(pair.shared[None], tile.padded)
        shift = pair.nodes.expand(
            Moveout(stack, target, both, pair.nodes).supported(tile.read(shifts))
        )
        stack = warp(stack, shift, spans=pair.tensor(pair.live[tile.padded]))
        tile.hand_over(aligned, stack)
        products = slabs.products(tile.crop(stack * both), tile.crop(target * both))
        totals.add_to("products", torch.view_as_real(products).cpu().numpy())
        totals.add("shifts", tile.crop(torch.stack([shift.square() * both, both])))
        tile.write(
            Tee(*[views.sink("moveout", pair.frame.interval)] if views else []), shift * both
        )
    engine.release(shifts)
    filters = slabs.filters(torch.view_as_complex(pair.tensor(totals["products"])))
    result = engine.store(length=samples)
    for tile in engine.tiles("Stretch", 0, 20 * samples):
        stack = slabs.filtered(tile.read(aligned), filters) * pair.mask(pair.live[None], tile.core)
        tile.hand_over(result, stack)
        repeatability.measure(TITLE, tile, stack)
    engine.release(aligned)
    squares, count = totals["shifts"]
    match.metrics["moveout_rms"] = float(squares / count) ** 0.5 * pair.frame.interval
    if views:
        caption = "Positive where it was late. It has been removed, and should be smooth."
        pixels = figures.signed(views, {"Moveout": views["moveout"]}, run.survey.axis.unit)
        match.pictures.append(Picture("Residual moveout", caption, pixels))
    return result


def _moveout(engine: Engine, pair: Pair, matched: Source) -> Store:
    """Each step has a pass of its own. In one, their halos would add up to most of the work."""
    stores: list[Store] = []
    for step, halo in enumerate(MOVEOUT_HALOS[:-1]):
        stores.append(engine.store(length=pair.nodes.count))
        for tile in engine.tiles("Residual moveout", halo, 22 * pair.nodes.samples):
            both = pair.mask(pair.shared[None], tile.padded)
            moveout = Moveout(tile.read(matched), tile.read(pair.base), both, pair.nodes)
            shift = moveout.refined(tile.read(stores[0]), step == 1) if step else moveout.picked()
            tile.hand_over(stores[-1], shift)
            del both, moveout, shift
        engine.release(*[stores.pop(0)] if step else [])
    return stores[0]
