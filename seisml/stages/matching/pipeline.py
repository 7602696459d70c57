"""What both tasks do for each pair: fit, test, apply and deliver."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from seisml.engine.stores import Store
from seisml.io.surfaces.maps import write_csv
from seisml.qc.repeatability import INPUT, MEASURES
from seisml.qc.views import Views
from seisml.stages.matching import following
from seisml.stages.matching.anomaly import inject
from seisml.stages.matching.applying import apply_chain
from seisml.stages.matching.fitting import fit_chain, fresh_fit, load_chain
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.repeatability import Repeatability
from seisml.stages.matching.result import MatchResult
from seisml.stages.matching.stage import Gain
from seisml.stages.run import Run
from seisml.stages.validation import is_stale
from seisml.training.tracker import Tracker

_MOST_PICTURED = 3
"""The most pairs that the report has pictures of, which bounds its size."""


def match_all(
    run: Run[Any],
    pairs: Sequence[Pair],
    deliver: Callable[[MatchResult, Store], None],
    tracker: Tracker | None,
) -> list[MatchResult]:
    """Fits, tests and applies a chain for each pair in turn, and returns the results.

    Args:
        run: The run, which gives the settings and the engine.
        pairs: The volumes to match.
        deliver: Writes a pair's results from its matched volume, and may add to its result.
        tracker: As for `match_each`.
    """
    results = []
    for result, matched in match_each(run, pairs, tracker, run.infers):
        results.append(result)
        if matched:
            deliver(result, matched)
            run.engine.release(matched)
            if "maps" in run.settings.save:
                path = run.folder.claim(f"maps/{result.pair.name}.csv")
                write_csv(path, run.survey, repeatability_maps(result))
    return results


def match_each(
    run: Run[Any], pairs: Sequence[Pair], tracker: Tracker | None, applies: bool
) -> Iterator[tuple[MatchResult, Store | None]]:
    """Yields each pair's result and its matched volume, which the caller releases.

    Args:
        run: The run, which gives the settings and the engine.
        pairs: The volumes to match.
        tracker: Trains the networks, or None to take all operators from the checkpoint.
        applies: Whether the chains are applied. If not, there are no volumes.
    """
    pictured = np.linspace(0, len(pairs) - 1, _MOST_PICTURED).round()
    for number, pair in enumerate(pairs):
        run.engine.progress.announce(pair.name if len(pairs) > 1 else "")
        is_stored = number < len(run.checkpoint.fitted.get("chains", ()))
        history = fit_chain(run, pair, number, tracker) if tracker and not is_stored else {}
        chain = load_chain(run, number)
        result = MatchResult(pair, chain, inject(pair, chain), history, number in pictured)
        if is_stored and is_stale(*(scores := fresh_fit(run, pair, chain))):
            result.stale = scores
        yield result, _applied(run, result, is_browsed=number == 0) if applies else None
    run.engine.progress.announce("")


def _applied(run: Run[Any], result: MatchResult, is_browsed: bool) -> Store:
    pair, views = result.pair, None
    if result.pictured:
        last = (stage.title for stage in result.chain.kept[-1:])
        names = "base", INPUT, Gain.title, following.TITLE, *last
        place, browsed = result.recovery.place, names if is_browsed else ()
        views = Views(run.survey, pair.shared[None], through=place, browsed=browsed)
        views.capture("base", pair.base)
    result.repeatability = Repeatability(pair, views, "maps" in run.settings.save)
    return apply_chain(run, pair, result.chain, result.repeatability)


def repeatability_maps(result: MatchResult) -> dict[str, np.ndarray]:
    """Returns each measure in each window, before and after the matching that `result` has had."""
    assert result.repeatability
    return {
        f"{window}_{measure}_{when}": record.maps[..., k]
        for when, stage in (("before", INPUT), ("after", result.repeatability.chain[-1]))
        for window, record in result.repeatability.records[stage].items()
        for k, measure in enumerate(MEASURES)
    }
