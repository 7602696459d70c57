"""The report of `seisml.apply`."""

from seisml.qc import figures
from seisml.qc.report import Picture, Report
from seisml.qc.views import Views

_VISIBLE_SEAM = 1e-3
"""A seam between tiles gets a warning from this share of the output, far above rounding."""
_MOST_SHOWN = 4
"""The most output channels that are pictured."""


def apply_report(
    name: str, outputs: list[str], seam: float, halo: int, views: Views, warnings: list[str]
) -> Report:
    if seam > _VISIBLE_SEAM:
        warnings.append(
            f"The result of {name} changes by {seam:.1%} when it sees more than halo={halo} "
            "traces, so the edges of tiles may show. Raise halo to the network's reach. If it "
            "normalises by its input's own statistics, give it fixed ones."
        )
    shown = {"The first input": views["input"]}
    shown |= {name: views["outputs"].channel(k) for k, name in enumerate(outputs[:_MOST_SHOWN])}
    pictures = [
        Picture(title, "On its own colour scale.", figures.amplitudes(views, {title: view}))
        for title, view in shown.items()
    ]
    return Report(
        "Your network",
        f"{name} was applied to the survey, into {', '.join(f'{name}.sgy' for name in outputs)}.",
        [("Change with a wider halo", f"{seam:.2%}")],
        pictures,
        {"seam": seam},
        "The halo was tried on one block of live traces. seisml does not judge the result.",
    )
