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


@dataclass
class MatchResult:
    """What became of one pair. A task adds its own `metrics` and `pictures`."""

    pair: Pair
    chain: Chain
    recovery: AnomalyRecovery
    history: History
    pictured: bool
    repeatability: Repeatability | None = None
    change: Change | None = None
    metrics: dict[str, Any] = field(default_factory=dict)
    pictures: list[Picture] = field(default_factory=list)

    def nrms(self, window: str) -> tuple[float, float, float] | None:
        """After the gain alone, after the classical filter, and at the end."""
        if not self.repeatability or window not in self.repeatability.records[INPUT]:
            return None
        stages = self.repeatability.levelled, BASELINE, self.repeatability.chain[-1]
        records = (self.repeatability.records[stage].get(window) for stage in stages)
        first, classical, last = (own.numbers()["nrms"] if own else 200.0 for own in records)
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
