"""The volumes of one monitor: equalized, differenced, and with the remaining shifts taken out."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import MemoryStore, Scaled, Sink, Store, Tee
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.bins import at_traces
from seisml.ops.nodes import Nodes
from seisml.ops.shift_estimation.semiglobal import SIDE
from seisml.ops.shift_estimation.time_lapse import time_shifts, time_shifts_halo
from seisml.ops.shifts import apply_shifts
from seisml.qc import figures
from seisml.qc.measures import Totals
from seisml.qc.report import Picture
from seisml.qc.views import Views
from seisml.stages.matching.cycles import first_shifts
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run

_AMPLITUDES, _OPTIONAL = ("equalized", "difference", "aligned"), ("time_strain", "confidence")
_SHOWN = "aligned", "time_shift", "confidence"
_MOST_AT_LIMIT = 0.02
"""The run warns if more than this share of the shifts reach the search's limit. It changes no
result."""


class Outputs:
    """The volumes of one monitor, with its headers, on the base's axis and scale.

    Args:
        run: The run, which gives the settings and the engine.
        output_traces: The monitor's traces.
        folder: The start of each file's name.
    """

    def __init__(self, run: Run[Any], output_traces: OutputTraces, folder: str) -> None:
        self._run = run
        names = *_AMPLITUDES, "time_shift", *(n for n in _OPTIONAL if n in run.settings.save)
        self._writers = {name: run.writer(f"{folder}{name}.sgy", output_traces) for name in names}
        for key in ("search", "window"):
            run.in_samples(f"shifts.{key}", getattr(run.settings.shifts, key), 0)

    def write(self, result: MatchResult, matched: Store) -> None:
        """Measures the shifts that remain in the `matched` monitor of `result`, and writes all."""
        run, pair, settings = self._run, result.pair, self._run.settings.shifts
        nodes, axis, totals = Nodes(len(pair.times), pair.period), run.survey.axis, Totals()
        is_carried = settings.method == "semiglobal"
        periods = (2.5, 3) if is_carried else (1.5, 4)
        search = run.in_samples("shifts.search", settings.search, periods[0] * pair.period)
        window = run.in_samples("shifts.window", settings.window, periods[1] * pair.period)
        views = result.repeatability.views if result.repeatability else None
        skipped = totals["skipped"] = np.zeros(pair.grid.shape, bool)
        guesses = (
            first_shifts(run.engine, pair, matched, nodes, search, window) if is_carried else None
        )
        floats, halo = (
            16 * nodes.samples
            + (6 * (pair.period / 4 if is_carried else search) + 36) * nodes.count,
            time_shifts_halo(settings.radius),
        )
        for tile in run.engine.tiles("Time shifts", halo, floats, SIDE):
            equalized, base = tile.read(matched), tile.read(pair.base)
            both = pair.mask(pair.shared[None], tile.padded)
            lengths = search, window, settings.radius, settings.min_confidence
            guess = (
                at_traces(tile.binned(SIDE).read(guesses), SIDE, both.shape[:2])
                if guesses
                else None
            )
            picks = time_shifts(equalized * both, base * both, nodes, *lengths, guess)
            unmasked = nodes.expand(picks.shift)
            shift = unmasked * both
            volumes: dict[str, Tensor] = {
                "equalized": equalized,
                "difference": (equalized - base) * both,
                "aligned": apply_shifts(equalized, shift, tile.read(MemoryStore(pair.live))),
                "time_shift": shift * axis.interval,
                "time_strain": torch.gradient(unmasked, dim=-1)[0] * both,
                "confidence": nodes.expand(picks.confidence) * both,
            }
            for name, volume in volumes.items():
                sinks: list[Sink] = [views.sink(name)] if views and name in _SHOWN else []
                if name in self._writers:
                    factor = 1 / pair.frame.scale if name in _AMPLITUDES else 1
                    sinks.append(Scaled(self._writers[name], factor))
                tile.write(Tee(*sinks), volume)
            totals.add("at_limit", tile.crop(picks.at_limit))
            totals.add("nodes", tile.crop(picks.confidence > 0))
            totals.put("skipped", tile.core, tile.crop(picks.skipped).any(dim=-1).cpu().numpy())
        run.engine.release(*[guesses] if guesses else [])
        at_limit = float(totals["at_limit"] / max(float(totals["nodes"]), 1))
        result.metrics |= {"shifts_at_limit": at_limit, "cycle_skips": int(skipped.sum())}
        self._warn(pair, at_limit, skipped, search * axis.interval)
        if views and result.repeatability:
            result.pictures += _pictures(views, result.repeatability.chain[-1])

    def _warn(self, pair: Pair, at_limit: float, skipped: np.ndarray, search: float) -> None:
        if at_limit > _MOST_AT_LIMIT:
            self._run.warnings.append(
                f"{pair.name}: {at_limit:.0%} of the time shifts reach the limit of {search:.3g} "
                f"{self._run.survey.axis.unit}. Raise shifts.search."
            )
        if skipped.any():
            inlines, crosslines = pair.grid.numbers(np.flatnonzero(skipped))
            self._run.warnings.append(
                f"{pair.name}: the time shift jumps by a cycle at {skipped.sum()} traces, within "
                f"inlines {inlines.min()} to {inlines.max()} and crosslines {crosslines.min()} to "
                f"{crosslines.max()}. Between such jumps time_shift.sgy and aligned.sgy may be off "
                "by a period, even in sign; equalized.sgy is not affected. See the confidence in "
                "the report, and try a longer shifts.window."
            )


def _pictures(views: Views, last_stage: str) -> list[Picture]:
    differences = {
        "Equalized less base": views[last_stage] - views["base"],
        "Aligned less base": views["aligned"] - views["base"],
    }
    return [
        Picture(
            "Remaining time shifts",
            "Positive where the monitor is late. They stay in equalized.sgy, as signal.",
            figures.signed(views, {"Time shift": views["time_shift"]}, views.survey.axis.unit),
        ),
        Picture(
            "Confidence in them",
            "The correlation once aligned, and 0 near a cycle skip. Where it is low, the shift is "
            "interpolated, or a change of waveform passes for one.",
            figures.shares(views, {"Confidence": views["confidence"]}, "correlation"),
        ),
        Picture(
            "The difference without them",
            "What stays on the right is a change of amplitude, not of time.",
            figures.amplitudes(views, differences, cuts=1),
        ),
    ]
