"""`report.html`: one file that opens offline."""

import itertools
import platform
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import torch

from seisml import __version__
from seisml.io.segy.samples import FORMATS
from seisml.io.segy.survey import Survey
from seisml.qc.browser import Browser
from seisml.qc.canvas import Pixels, data_url

MOST_BYTES = 14_000_000
"""So that it can be mailed."""
_QUALITIES = 88, 70, 50
"""The qualities of compression that are tried in turn, until the report is small enough."""


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    pixels: Pixels
    tracked: bool = False
    """Also shown in TensorBoard, whose writer is too slow to take every picture."""
    table: list[list[str]] = field(default_factory=list)
    """Rows that stand above it, of which the first is their heading."""
    frames: Sequence[tuple[str, Pixels]] = ()
    """Named versions of it that a slider steps through, of which `pixels` is the last."""
    subject: str = ""
    """The input that it is about, if there are several."""

    def retitled(self, title: str) -> "Picture":
        return replace(self, title=title)


@dataclass(frozen=True)
class Report:
    """What a workflow found.

    `numbers` stand behind the verdict, and `method` says how they were measured. `metrics` go to
    `metrics.json`, and `measures` to TensorBoard. Each table's first row is its heading, and
    the first table stands beside the numbers.
    """

    title: str
    verdict: str
    numbers: list[tuple[str, str]]
    pictures: list[Picture]
    metrics: dict[str, Any]
    method: str = ""
    tables: list[list[list[str]]] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)
    browsers: list[Browser] = field(default_factory=list)
    objective: float | None = None
    """A score on held-out data, where lower is better, for a sweeper to minimise."""
    folds: bool = False
    """Whether what is about one input alone, and the tables of measures, are folded away."""


def write_report(
    path: Path,
    report: Report,
    warnings: list[str],
    survey: Survey,
    detected: list[str],
    config: str,
    device: torch.device,
) -> None:
    source = files(__package__).joinpath("report.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        source
    )
    versions = {"seisml": __version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in ("torch", "lightning", "numba", "numpy")}
    pictures = [picture for picture in report.pictures if picture.pixels.size or picture.table]
    # Sharpness goes first, and then the last pictures, which matter least.
    shorter = [(_QUALITIES[-1], len(pictures) * k // 8) for k in range(7, -1, -1)]
    for quality, count in [*((quality, len(pictures)) for quality in _QUALITIES), *shorter]:
        page = template.render(
            report=report,
            browsers=[(browser.title, browser.content(quality)) for browser in report.browsers],
            groups=_groups(pictures[:count], quality, report.folds),
            omitted=len(pictures) - count,
            script=files(__package__).joinpath("browser.js").read_text(encoding="utf-8"),
            warnings=warnings,
            volumes=survey.volumes,
            detected=detected,
            formats=FORMATS,
            config=config,
            versions=versions,
            device=torch.cuda.get_device_name(device) if device.type == "cuda" else "the CPU",
        ).encode(errors="replace")
        if len(page) <= MOST_BYTES:
            break
    path.write_bytes(page)


def _groups(pictures: Sequence[Picture], quality: int, folds: bool) -> list[tuple[str, list[Any]]]:
    """Runs of pictures, each with its named images, under the title of their fold or none."""

    def images(picture: Picture) -> list[tuple[str, str]]:
        frames = picture.frames or [(picture.title, picture.pixels)]
        return [(name, data_url(pixels, quality)) for name, pixels in frames if pixels.size]

    runs = itertools.groupby(pictures, lambda picture: picture.subject * folds)
    return [(subject, [(picture, images(picture)) for picture in run]) for subject, run in runs]
