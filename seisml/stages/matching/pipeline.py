"""What both tasks do for each pair: fit, apply, test, deliver, report."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from seisml.engine.stores import Store
from seisml.io.surfaces.maps import write_csv
from seisml.qc.repeatability import INPUT, MEASURES
from seisml.qc.report import Report
from seisml.qc.reports.matching import Labels, matching_report
from seisml.qc.views import Views
from seisml.stages.matching.anomaly import inject
from seisml.stages.matching.applying import apply_chain
from seisml.stages.matching.fitting import fit_chain, fresh_fit, load_chain
from seisml.stages.matching.operators import Gain
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.repeatability import Repeatability
from seisml.stages.matching.result import MatchResult
from seisml.stages.run import Run
from seisml.stages.tracking import tracking
from seisml.stages.validation import is_stale
from seisml.training.tracker import Tracker

_MOST_PICTURED = 3
"""The most pairs that the report has pictures of, which bounds its size."""


def match_all(
    run: Run[Any],
    pairs: Sequence[Pair],
    labels: Labels,
    deliver: Callable[[MatchResult, Store, Tracker | None], None],
    applies: bool,
) -> Report:
    """Fits, tests and applies a chain for each pair, and returns the report.

    Args:
        run: The run, which gives the settings and the engine.
        pairs: The volumes to match.
        labels: What the report calls them.
        deliver: Writes a pair's results from its matched volume, and may add to its result.
        applies: Whether the chains are applied, or else only fitted.
    """
    pictured = np.linspace(0, len(pairs) - 1, _MOST_PICTURED).round()
    results = []
    with tracking(run) as tracker:
        for number, pair in enumerate(pairs):
            run.engine.progress.announce(pair.name if len(pairs) > 1 else "")
            history = fit_chain(run, pair, number, tracker) if tracker else {}
            chain = load_chain(run, number)
            result = MatchResult(pair, chain, inject(pair, chain), history, number in pictured)
            if not tracker and is_stale(*(scores := fresh_fit(run, pair, chain))):
                result.stale = scores
            results.append(result)
            if applies:
                views = None
                if result.pictured:
                    browsed = "base", INPUT, Gain.title, *(s.title for s in chain.kept[-1:])
                    place = result.recovery.place
                    views = Views(
                        run.survey,
                        pair.shared[None],
                        through=place,
                        browsed=browsed if number == 0 else (),
                    )
                    views.capture("base", pair.base)
                result.repeatability = Repeatability(pair, views, "maps" in run.settings.save)
                matched = apply_chain(run, pair, chain, result.repeatability)
                deliver(result, matched, tracker)
                run.engine.release(matched)
                if run.infers and "maps" in run.settings.save:
                    _write_maps(run, pair, result.repeatability)
        run.engine.progress.announce("")
        report = matching_report(run, results, labels)
        if tracker:
            tracker.loggers.log_report(report)
    return report


def _write_maps(run: Run[Any], pair: Pair, repeatability: Repeatability) -> None:
    maps = {
        f"{window}_{measure}_{when}": record.maps[..., k]
        for when, stage in (("before", INPUT), ("after", repeatability.chain[-1]))
        for window, record in repeatability.records[stage].items()
        for k, measure in enumerate(MEASURES)
    }
    write_csv(run.folder.claim(f"maps/{pair.name}.csv"), run.survey, maps)
