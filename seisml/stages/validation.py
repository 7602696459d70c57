"""Decides whether a fitted method is applied, from how it does on data that was held out.

Every such threshold stands here, and every judgement gives a `Decision`. Reports show decisions
and make none.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from seisml.ops.nodes import TINY
from seisml.ops.prediction_gain import PredictionSums

Scores = NDArray[np.float64]
Reason = Literal["helps", "gains little", "nothing to remove", "untested", "set"]
"""Why a candidate was or was not applied. With "set", a setting or a rule overrode the data."""
Fallback = Literal["weighted", "plain"]
"""What is left of a result that loses: the weighted mean, or the plain mean or the input itself."""

_SLIGHT_DB = 0.06
"""A network that gains less than this, in dB, is not worth its passes over the survey. It is
applied in full from twice this, which is 3% of the error's power. It only withholds a correction.
"""
_MISPOSITIONED = 0.01
"""Lateral moves are removed if they explain this share of the images' disagreement on held-out
samples, which is 0.04 dB. Noise alone seldom gives half of that."""
_BANDS_DB = 0.25
"""Weights by band are used if they lower the noise by this much, in dB. On small surveys of equal
bands, chance gives up to 0.17."""
_BY_DIP_DB = 0.5
"""Weights by dip and frequency are used if they gain this much, in dB. On a CPU they make the
filter several times as slow, and the network gains much of what a smaller figure promises."""
_BY_DIP_SCATTER_DB = 0.6
"""How far that gain differs from one window to the next, as measured on migrated azimuths."""
_NOISELESS = 3e-3
"""Stacks that predict each other to within this share of their power, 25 dB, count as clean.
It changes only what the report says."""
_FAR_BEYOND = 0.5
"""A set trust this far above the one that the data support gets a warning. It changes no result."""

_STANDARD_ERRORS = 0.5
"""A matching stage's mean gain is lowered by this many standard errors before it is judged. With
three blocks, chance alone then passes about one time in three, and the least gain stops the rest.
"""
_BOTH_ENDS = 6
"""A stage that extrapolates must gain this many times the least gain at each end of the window.
In strong noise, chance gives a trend of 2 dB a gain of 1% at each end."""
_NEARLY_BEST = 1.01
"""A candidate's NRMS in the deepest block may be this many times the best one's. Chosen by hand:
it is the 1% by which chance moves a block's NRMS."""
_MIXING_MARGIN = 1.5
"""A stage that mixes traces must gain this many times what a plain mix does. Chosen by hand, to
allow for its having more taps than that mix."""
MATCHED_NRMS = 1e-3
"""Below this NRMS, in percent, only the rounding of float32 is left to fit."""
_COMPARABLE_LEVELS = 1.5
"""A gain beyond this factor, 3.5 dB, is always applied: until the surveys are aligned, NRMS cannot
tell a right level from a wrong one. Chosen by hand."""
_UNEQUAL_SIGNALS = 1.08
"""Signals that differ by this factor at equal RMS are matched. On surveys of equal noise the
estimate scatters by about 3%."""
_STALE = 1.25, 1.0
"""A stored chain gets a warning if its NRMS is over this many times a fresh fit's, and so many
points more. A fresh fit is flattered by a few percent. It changes only what the report says."""
_PROMISING = 0.25
"""A network that has not shown this share of the least gain early on is abandoned. It saves time,
and is low enough that a network which passes later is seldom lost."""
_PARTS = 8
"""The parts into which held-out examples are cut for a standard error. It changes no result."""


@dataclass(frozen=True)
class Decision:
    """How a candidate did against its baseline on held-out data, and what became of it.

    Args:
        before: The baseline's misfit.
        after: The candidate's misfit, by the same measure.
        gain: How far the misfit fell, in `unit`, on average over the held-out parts.
        error: The standard error of `gain`, or 0 if there is only one part.
        unit: "dB" of error power, or "share" of the misfit.
        share: How much of the candidate is applied, from 0 to 1.
        reason: Why it is that much.
    """

    before: float
    after: float
    gain: float
    error: float
    unit: Literal["dB", "share"]
    share: float
    reason: Reason

    @property
    def kept(self) -> bool:
        """Whether any of the candidate is applied."""
        return self.share > 0


UNTESTED = Decision(math.nan, math.nan, 0.0, 0.0, "dB", 0.0, "untested")
"""The decision where no trial could be made."""


def judge_moves(explained: float) -> Decision:
    """Decides whether images are moved sideways.

    Args:
        explained: The share of their disagreement that the moves explain on held-out samples.
    """
    helps = explained > _MISPOSITIONED
    reason: Reason = "helps" if helps else "gains little"
    return Decision(1.0, 1 - explained, explained, 0.0, "share", float(helps), reason)


def are_bands_worth(gain_db: float, is_filtered: bool) -> bool:
    """Decides whether stacks are weighted band by band.

    Args:
        gain_db: How far that promises to lower the noise.
        is_filtered: Whether filters have raised some bands. Any gain then counts, since it undoes
            what they did to the noise.
    """
    return gain_db > (0 if is_filtered else _BANDS_DB)


def judge_dip_weights(sums: PredictionSums) -> Decision:
    """Decides whether stacks are weighed by dip and frequency, from the trials `sums` of that."""
    gain = sums.network_gain(1)
    helps = gain.db > _BY_DIP_DB and not is_noiseless(sums)
    reason: Reason = "helps" if helps else "gains little"
    return Decision(sums.misfit(0), sums.misfit(1), gain.db, gain.error, "dB", float(helps), reason)


def dip_weights_in_doubt(decision: Decision, windows: int) -> bool:
    """Returns whether more `windows` could well turn the `decision` of `judge_dip_weights`."""
    return abs(decision.gain - _BY_DIP_DB) < _BY_DIP_SCATTER_DB / math.sqrt(windows)


def judge_result(sums: PredictionSums | None, correction: Decision) -> Fallback | None:
    """Returns what a result gives way to, if it loses to the plain mean or to the one input.

    It loses by more than the trials' error and a slight gain. The weights then stay unless they
    lose too: trials of a few stacks see only part of what they gain.

    Args:
        sums: The trials, or None if the survey allowed none.
        correction: The decision on the network. A share that the user has set is not overruled.
    """
    if not sums or correction.reason == "set":
        return None
    classical, weights = sums.classical_gain(), sums.weighting_gain()
    error = math.hypot(classical.error, correction.error)
    if classical.db + correction.gain + error > -_SLIGHT_DB:
        return None
    return "weighted" if sums.stacks > 1 and weights.db + weights.error > -_SLIGHT_DB else "plain"


def supported_share(sums: PredictionSums) -> float:
    """Returns the share of a network's correction, from 0 to 1, that the trials `sums` support."""
    best = sums.best_share()
    if sums.stacks == 1:
        return best
    return best * float(np.clip(sums.network_evidence_db(best) / _SLIGHT_DB - 1, 0, 1))


def judge_correction(sums: PredictionSums | None, trust: float | None) -> Decision:
    """Decides how much of a network's correction is added to a classical stack or filter.

    Args:
        sums: The trials, or None if the survey allowed none.
        trust: The share that the user has set, or None to follow the data.
    """
    supported = supported_share(sums) if sums else 0.0
    share = supported if trust is None else trust
    reason: Reason = "helps"
    if sums and is_noiseless(sums):
        reason = "nothing to remove"
    elif share > supported + _FAR_BEYOND:
        reason = "set"
    elif share == supported < _FAR_BEYOND:
        reason = "gains little"
    if not sums:
        return replace(UNTESTED, share=share, reason=reason)
    gain = sums.network_gain(share)
    return Decision(sums.misfit(0), sums.misfit(share), gain.db, gain.error, "dB", share, reason)


def is_noiseless(sums: PredictionSums) -> bool:
    """Returns whether the trials in `sums` find too little noise for a gain to mean anything."""
    return sums.misfit(0) < _NOISELESS


def judge_estimator(baseline_losses: Tensor, losses: Tensor) -> Decision:
    """Decides whether a network takes the place of a classical estimator. The lower loss wins.

    Args:
        baseline_losses: (example,), the classical estimator's loss on held-out examples.
        losses: The network's on the same examples, in which those of one window are adjacent.
    """
    before, after = float(baseline_losses.mean()), float(losses.mean())
    parts = zip(baseline_losses.tensor_split(_PARTS), losses.tensor_split(_PARTS), strict=True)
    gains = torch.stack([(a - b).mean() for a, b in parts]).cpu().numpy() / max(before, TINY)
    helps = after < before
    return Decision(
        before,
        after,
        *_mean_and_error(gains),
        "share",
        float(helps),
        "helps" if helps else "gains little",
    )


def judge_stage(
    before: Scores, after: Scores, least_gain: float | None, extrapolates: bool = False
) -> Decision:
    """Decides whether a matching stage is kept.

    Args:
        before: (block,), the held-out NRMS in percent without the stage. The deepest block comes
            first, and then the top one.
        after: The same with the stage, fitted anew without each block.
        least_gain: The share by which the NRMS must fall, or None to keep the stage regardless.
        extrapolates: Whether the stage is a trend. That leaves the middle block as it is, so a
            real one has a large spread, and it is judged at the two ends instead.
    """
    gain, error = nrms_gain(before, after)
    reason: Reason
    if before[0] <= MATCHED_NRMS:
        reason = "nothing to remove"
    elif least_gain is None:
        reason = "set"
    elif extrapolates:
        helps = (after < (1 - _BOTH_ENDS * least_gain) * before)[:2].all()
        reason = "helps" if helps else "gains little"
    else:
        reason = "helps" if gain - _STANDARD_ERRORS * error > least_gain else "gains little"
    share = float(reason in ("helps", "set"))
    return Decision(float(before[0]), float(after[0]), gain, error, "share", share, reason)


def judge_level(decision: Decision, scale: float) -> Decision:
    """Returns the `decision` on a gain stage, which is kept anyway if its `scale` is far from 1."""
    if decision.kept or abs(math.log(scale)) <= math.log(_COMPARABLE_LEVELS):
        return decision
    return replace(decision, share=1.0, reason="set")


def judge_signal_level(before: Scores, after: Scores, scale: float) -> Decision:
    """Decides whether the signals' levels are matched in place of the RMS, which NRMS would favour.

    Args:
        before: (block,), the held-out NRMS in percent with the RMS matched.
        after: The same with the signals matched.
        scale: The factor between the two.
    """
    kept = abs(math.log(scale)) > math.log(_UNEQUAL_SIGNALS)
    reason: Reason = "set" if kept else "nothing to remove"
    return replace(judge_stage(before, after, None), share=float(kept), reason=reason)


def is_stale(stored: float, fresh: float) -> bool:
    """Returns whether a `stored` chain's held-out NRMS is far above a `fresh` one's."""
    return stored > _STALE[0] * fresh + _STALE[1]


def judge_subtraction(before: Scores, after: Scores) -> Decision:
    """Decides whether a model of the noise is subtracted, which it is unless that adds energy.

    Args:
        before: (part,), the energy of held-out traces.
        after: The same, less what the other traces predict of their noise.
    """
    if not before.any():
        return replace(UNTESTED, share=1.0)
    gain, error = _mean_and_error(10 * np.log10(before[before > 0] / after[before > 0].clip(TINY)))
    helps = gain + error > -_SLIGHT_DB
    reason: Reason = "helps" if helps else "gains little"
    return Decision(
        float(before.sum()), float(after.sum()), gain, error, "dB", float(helps), reason
    )


def nrms_gain(before: Scores, after: Scores) -> tuple[float, float]:
    """Returns the mean share by which the NRMS fell from `before` to `after`, and its error."""
    return _mean_and_error(1 - after / before.clip(TINY))


def mixing_allowance(before: Scores, mixed: Scores) -> float:
    """Returns the share of the NRMS that a stage may owe to mixing traces, which matches nothing.

    Args:
        before: (block,), the held-out NRMS.
        mixed: The same after a least-squares mix of each trace with its neighbours.
    """
    return _MIXING_MARGIN * max(nrms_gain(before, mixed)[0], 0)


def promising_gain(least_gain: float, allowance: float) -> float:
    """Returns the share of the NRMS that a network must gain early on, to be trained further.

    Args:
        least_gain: The share that it must gain in the end.
        allowance: The share that it may owe to mixing traces.
    """
    return allowance + _PROMISING * least_gain


def drifts_by_chance(
    scores: Scores, remaining: Scores, drifts: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Flags the candidates whose terms in time lose in any block, against the best without them.

    Such terms are carried beyond the window, where what chance has put into them grows.

    Args:
        scores: (block, candidate), the held-out NRMS.
        remaining: As for `best_candidate`.
        drifts: (candidate,), true for those that have such terms.
    """
    steady = np.where(drifts, np.inf, remaining)
    if not np.isfinite(steady).any():
        return np.zeros_like(drifts)
    return np.asarray(drifts & (scores >= scores[:, [steady.argmin()]]).any(axis=0))


def best_candidate(remaining: Scores, deepest: Scores) -> int:
    """Returns the number of the candidate with the least NRMS, of those that hold at depth.

    Terms that follow time or dip can fit the upper blocks and fail below the window.

    Args:
        remaining: (candidate,), the mean share of the NRMS that is left; infinite if ruled out.
        deepest: (candidate,), the NRMS in the deepest block.
    """
    deepest = np.where(np.isfinite(remaining), deepest, np.inf)
    return int(np.where(deepest > _NEARLY_BEST * deepest.min(), np.inf, remaining).argmin())


def _mean_and_error(gains: Scores) -> tuple[float, float]:
    return float(gains.mean()), float(gains.std() / math.sqrt(max(len(gains) - 1, 1)))
