"""What became of one pair of volumes."""

from dataclasses import dataclass, field
from typing import Any

from seisml.qc.repeatability import BASELINE, INPUT
from seisml.qc.report import Picture
from seisml.qc.reports.change import Change
from seisml.qc.training import History
from seisml.stages.matching.anomaly import AnomalyRecovery
from seisml.stages.matching.fitting import Chain
from seisml.stages.matching.pair import Pair
from seisml.stages.matching.repeatability import Repeatability
from seisml.stages.matching.tying import SignalLevel

_UNRELATED_NRMS = 110
"""The NRMS, in percent, at a correlation of 0.4. Pure noise has 141."""


@dataclass
class MatchResult:
    """What became of one pair.

    Args:
        pair: The monitor, its base and their design window.
        chain: Its stages.
        recovery: What they made of a known change.
        history: The losses of its networks.
        pictured: Whether the report has pictures of it.
        repeatability: Its measures, if the chain was applied.
        change: Its 4D change, if that was estimated.
        stale: The held-out NRMS of a stored chain and of a fresh fit, if that does much better.
        metrics: What a task adds to `metrics.json`.
        pictures: What a task adds to the report.
    """

    pair: Pair
    chain: Chain
    recovery: AnomalyRecovery
    history: History
    pictured: bool
    repeatability: Repeatability | None = None
    change: Change | None = None
    stale: tuple[float, float] | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    pictures: list[Picture] = field(default_factory=list)

    @property
    def signal_scale(self) -> float | None:
        """The factor that matched the signals after the RMS, if they differed."""
        return next((s.scale for s in self.chain.kept if isinstance(s, SignalLevel)), None)

    def nrms(self, window: str) -> tuple[float, float, float] | None:
        """Returns a `window`'s NRMS after the gain, after the classical filter, and at last."""
        if not self.repeatability or window not in self.repeatability.records[INPUT]:
            return None
        stages = self.repeatability.levelled, BASELINE, self.repeatability.chain[-1]
        records = (self.repeatability.records[stage].get(window) for stage in stages)
        first, classical, last = (
            record.numbers()["nrms"] if record else 200.0 for record in records
        )
        return first, classical, last

    @property
    def held_out(self) -> tuple[float, float]:
        """The NRMS after the gain alone and at the end: of the survey, or else of the sample."""
        if measured := self.nrms("held_out"):
            return measured[0], measured[2]
        gain, *rest = (judged.decision for judged in self.chain.stages)
        first = last = gain.after if gain.kept else gain.before
        for decision in rest:
            last *= decision.after / decision.before if decision.kept else 1
        return first, last

    @property
    def is_unrelated(self) -> bool:
        """Whether the two hardly resemble each other even after the matching."""
        return self.held_out[1] > _UNRELATED_NRMS

    @property
    def rms_ratio(self) -> float | None:
        """The input's RMS over the base's in the design window, if that was measured."""
        record = self.repeatability and self.repeatability.records[INPUT].get("design")
        return record.numbers()["rms_ratio"] if record else None
