"""What the report of `task=offsets` says of the intercept and the gradient."""

from dataclasses import dataclass, replace

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from seisml.qc import figures, map_figures
from seisml.qc.canvas import WIDTH_INCHES, rendered
from seisml.qc.report import Picture, Report
from seisml.qc.views import Views


@dataclass(frozen=True)
class Avo:
    """The two terms of matched angle stacks.

    Args:
        views: Both terms, as the channels of "before" and of "after" the matching.
        trends: The gradient over the intercept in the design window, by the same names.
        weights: Each stack's share of the weight.
        departure: (inline, crossline), the RMS of the gradient less that trend, in the reservoir.
    """

    views: Views
    trends: dict[str, float]
    weights: list[float]
    departure: np.ndarray


def with_avo(report: Report, avo: Avo) -> Report:
    """Puts the `avo` at the start of the `report` of the matching."""
    views, slope, grid = avo.views, avo.trends["after"], avo.views.survey.grid
    terms = {"Gradient": views["after"].channel(1), "Intercept": views["after"].channel(0)}
    pictures = [
        Picture(
            "Gradient against intercept",
            "The samples of two sections. The line is the background trend of the design window. "
            "Differences of timing and wavelet widen the cloud around it.",
            _crossplots(avo),
        ),
        Picture("The two terms", "One colour scale.", figures.amplitudes(views, terms)),
    ]
    if min(grid.shape) > 1 and not np.isnan(avo.departure).all():
        caption = "The RMS of the gradient less the trend, in the reservoir window."
        pixels = map_figures.maps(grid, {"Departure": avo.departure})
        pictures.append(Picture("What departs from the trend", caption, pixels))
    return replace(
        report,
        verdict=f"{report.verdict} In the background the gradient is {slope:.2f} times the "
        "intercept. It is only as true as the inputs' relative gains, which are kept.",
        pictures=pictures + report.pictures,
        metrics=report.metrics | {"avo": {"trend": slope, "weights": avo.weights}},
    )


@rendered
def _crossplots(avo: Avo) -> Figure:
    figure = Figure(figsize=(WIDTH_INCHES, 4.5), layout="constrained")
    clouds = {
        when: np.concatenate([plane.reshape(2, -1) for plane in avo.views[when].planes], axis=1)
        for when in avo.trends
    }
    reach = 4 * clouds["before"].std(axis=1, dtype=float).clip(1e-30)
    for axes, (when, cloud) in zip(figure.subplots(1, 2), clouds.items(), strict=True):
        live, limits = cloud[:, cloud.any(axis=0)], [(-end, end) for end in reach]
        axes.hist2d(*live, bins=120, range=limits, norm=LogNorm(1, max(live.shape[1] / 100, 2)))
        axes.axline((0, 0), slope=avo.trends[when], color="red", linewidth=1)
        axes.set(title=f"{when.title()} the matching", xlabel="intercept", ylabel="gradient")
    return figure
