"""What the report of a time-lapse run says of the change, with which it opens."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from seisml.qc import figures, map_figures
from seisml.qc.canvas import WIDTH_INCHES, rendered
from seisml.qc.report import Picture
from seisml.qc.views import Views

if TYPE_CHECKING:
    from seisml.stages.validation import Decision

_MOST_LISTED = 20
"""The most anomalies in the report's table."""
_OFF, _FEWEST_SAMPLES = 0.1, 300
"""A probability that is off by this much gets a warning, if so many samples show it. Their share is
then known to 3%."""


@dataclass(frozen=True)
class Change:
    """`energy` maps the `anomalies`, and `noise` is the RMS of the 4D noise where `views` cut."""

    method: str
    decision: "Decision"
    tests: dict[str, Any]
    anomalies: list[dict[str, Any]]
    energy: np.ndarray
    noise: float
    views: Views | None

    @property
    def metrics(self) -> dict[str, Any]:
        decision = self.decision
        network = {
            "loss_gain": decision.gain,
            "loss_gain_error": decision.error,
            "reason": decision.reason,
        }
        return {
            "method": self.method,
            **({} if decision.reason == "untested" else {"network": network}),
            "anomalies": len(self.anomalies),
            "noise_rms": self.noise,
            **self.tests,
        }

    def verdict(self, unit: str) -> str:
        if not self.anomalies:
            return "No change stands out of the noise."
        first, count = self.anomalies[0], len(self.anomalies)
        opening = (
            "One anomaly stands out of the noise,"
            if count == 1
            else f"{count} anomalies stand out of the noise. The largest is"
        )
        return (
            f"{opening} at inline {first['inline']}, crossline {first['crossline']}, from "
            f"{first['top']:g} to {first['base']:g} {unit}."
        )

    def numbers(self) -> list[tuple[str, str]]:
        weakest, scores = self.tests["weakest"], self.tests["signal_db"]
        limit = (
            f"{weakest:.1f} times the noise, an RMS of {weakest * self.noise:.3g}"
            if weakest
            else "none"
        )
        return [
            ("The weakest change of which half would be found", limit),
            ("Estimate of the change", self.method),
            (
                "Its SNR on injected changes",
                ", ".join(f"{db:.1f} dB {name}" for name, db in scores.items()),
            ),
        ]

    def table(self, unit: str) -> list[list[str]]:
        columns = {
            "anomaly": ("Anomaly", "d"),
            "inline": ("Inline", "d"),
            "crossline": ("Crossline", "d"),
            "top": (f"Top, {unit}", "g"),
            "base": (f"Base, {unit}", "g"),
            "traces": ("Traces", "d"),
            "polarity": ("Polarity", ""),
            "over_noise": ("Times the noise", ".1f"),
            "probability": ("Probability", ".2f"),
        }
        rows = self.anomalies[:_MOST_LISTED]
        return [[title for title, _ in columns.values()]] + [
            [format(row[key], form) for key, (_, form) in columns.items()] for row in rows
        ]

    def warnings(self) -> list[str]:
        bins = [row for row in self.tests["calibration"] if row["samples"] >= _FEWEST_SAMPLES]
        worst = max(bins, key=lambda row: abs(row["probability"] - row["changed"]), default=None)
        if not worst or abs(worst["probability"] - worst["changed"]) <= _OFF:
            return []
        return [
            f"The probability of change is off in its test: of samples given "
            f"{worst['probability']:.0%}, {worst['changed']:.0%} had changed. A larger design "
            "window gives it more noise to learn from."
        ]

    def pictures(self, share: float) -> list[Picture]:
        if not (views := self.views):
            return []
        panels = {"Difference": views["difference"], "Change": views["change"]}
        panels["Removed"] = panels["Difference"] - panels["Change"]
        where = "the largest anomaly" if self.anomalies else "the reservoir window"
        shown = [
            Picture(
                "The change",
                f"Sections through {where}. What was removed should look like the noise above it.",
                figures.amplitudes(views, panels),
            ),
            Picture(
                "The probability of change",
                "On the first of those sections.",
                figures.shares(views, {"Probability": views["probability"]}, "probability"),
            ),
            Picture(
                "Its calibration",
                "Changes of kinds that were left out of training were added to held-out noise. The "
                f"points should lie on the line. They assume that {share:.0%} of all samples have "
                "changed.",
                _reliability(self.tests["calibration"]),
            ),
        ]
        caption = (
            "The root of the anomalies' energy on each trace. Their numbers are those in "
            "anomalies.csv."
        )
        grid = views.survey.grid
        if self.anomalies and min(grid.shape) > 1:
            shown.insert(
                0,
                Picture(
                    "Anomalies",
                    caption,
                    map_figures.anomalies(grid, self.energy, self.anomalies[:_MOST_LISTED]),
                ),
            )
        return shown


@rendered
def _reliability(bins: list[dict[str, float]]) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 3.4))
    axes = figure.add_axes(
        (0.06, 0.15, 0.3, 0.8), xlabel="probability given", ylabel="share that changed"
    )
    axes.plot([0, 1], [0, 1], color="gray")
    axes.plot(*([row[key] for row in bins] for key in ("probability", "changed")), "o")
    return figure
