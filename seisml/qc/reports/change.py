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
"""A probability that is off by this much, beyond twice its test's error, gets a warning if so many
samples show it."""


@dataclass(frozen=True)
class Change:
    """`strength` maps the `anomalies`, and `noise` is the RMS of the 4D noise where `views` cut."""

    method: str
    decision: "Decision"
    tests: dict[str, Any]
    anomalies: list[dict[str, Any]]
    strength: np.ndarray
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

    @property
    def weakest(self) -> float | None:
        """The RMS of the weakest change of which half would be found, if any would."""
        return self.tests["weakest"] and float(self.tests["weakest"] * self.noise)

    def verdict(self, unit: str) -> str:
        if not self.anomalies:
            return "No change stands out of the noise."
        first, count = self.anomalies[0], len(self.anomalies)
        opening = (
            "One anomaly stands out of the noise,"
            if count == 1
            else f"{count} anomalies stand out of the noise. The foremost is"
        )
        return (
            f"{opening} at inline {first['inline']}, crossline {first['crossline']}, from "
            f"{first['top']:g} to {first['base']:g} {unit}"
            + (", outside the reservoir. " if first["in_reservoir"] == "no" else ". ")
            + what_happened(first, unit)
        )

    def numbers(self) -> list[tuple[str, str]]:
        weakest, scores = self.tests["weakest"], self.tests["signal_db"]
        limit = (
            f"{weakest:.1f} times the noise, an RMS of {self.weakest:.3g}" if weakest else "none"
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
            "rock": ("Rock", ""),
            "velocity_change": ("Velocity, %", "+.1f"),
            "delay": (f"Delay, {unit}", "+.1f"),
            "over_noise": ("Times the noise", ".1f"),
            "probability": ("Probability", ".2f"),
        }
        rows = self.anomalies[:_MOST_LISTED]
        if rows[0]["in_reservoir"]:
            columns["in_reservoir"] = "In the reservoir", ""
        return [[title for title, _ in columns.values()]] + [
            [
                "" if row[key] is None else format(row[key], form)
                for key, (_, form) in columns.items()
            ]
            for row in rows
        ]

    def warnings(self) -> list[str]:
        bins = [row for row in self.tests["calibration"] if row["samples"] >= _FEWEST_SAMPLES]
        worst = max(bins, key=_beyond_chance, default=None)
        if not worst or _beyond_chance(worst) <= _OFF:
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
        rock = views["change"], views["velocity_change"], views["time_shift"]
        shown = [
            Picture(
                "What has happened to the rock",
                f"Sections through {where}. Red is slower, and later. Rock that has slowed changes "
                "its own reflections, and delays all below it.",
                figures.rock(views, *rock),
            ),
            Picture(
                "The change",
                f"Sections through {where}. What was removed should look like the noise above it.",
                figures.amplitudes(views, panels),
            ),
            Picture(
                "The probability of change",
                "On the first of those sections.",
                figures.shares(views, {"Probability": views["change_probability"]}, "probability"),
            ),
            Picture(
                "Its calibration",
                "New changes, some of kinds left out of training, were added to held-out noise. "
                "The points should lie on the line, within their bars. They assume that "
                f"{share:.0%} of all samples have changed.",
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
                    map_figures.anomalies(grid, self.strength, self.anomalies[:_MOST_LISTED]),
                ),
            )
        return shown


def _beyond_chance(row: dict[str, float]) -> float:
    return abs(row["probability"] - row["changed"]) - 2 * row["error"]


def what_happened(anomaly: dict[str, Any], unit: str) -> str:
    """Returns a sentence on the rock in one row of `anomalies.csv`."""
    if anomaly["velocity_change"] is None:
        return "It casts no delay that stands out, so whether it has softened is not known."
    return (
        f"Its rock has {anomaly['rock']}: the velocity has changed by about "
        f"{anomaly['velocity_change']:+.2g}%, which makes all below it {abs(anomaly['delay']):.1f} "
        f"{unit} {'late' if anomaly['delay'] > 0 else 'early'}."
    )


def shift_pictures(views: Views, last_stage: str) -> list[Picture]:
    """Returns the pictures of the shifts that remain after the `last_stage` of the matching."""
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


@rendered
def _reliability(bins: list[dict[str, float]]) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 3.4))
    axes = figure.add_axes(
        (0.06, 0.15, 0.3, 0.8), xlabel="probability given", ylabel="share that changed"
    )
    axes.plot([0, 1], [0, 1], color="gray")
    given, changed, error = np.array(
        [[row[key] for row in bins] for key in ("probability", "changed", "error")]
    )
    axes.errorbar(given, changed, 2 * error, fmt="o")
    return figure
