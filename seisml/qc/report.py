"""`report.html`: one file that opens offline."""

import base64
import io
import platform
from dataclasses import dataclass, field, replace
from importlib import metadata
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import torch
from PIL import Image

from seisml import __version__
from seisml.io.samples import FORMATS
from seisml.io.survey import Survey
from seisml.qc.canvas import Pixels


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    pixels: Pixels
    tracked: bool = False
    """Also shown in TensorBoard, whose writer is too slow to take every picture."""

    def retitled(self, title: str) -> "Picture":
        return replace(self, title=title)

    @property
    def data_url(self) -> str:
        encoded = io.BytesIO()
        Image.fromarray(self.pixels).save(encoded, "JPEG", quality=90, subsampling=0)
        return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


@dataclass(frozen=True)
class Findings:
    """What a workflow found.

    `numbers` stand behind the verdict, and `method` says how they were measured. `metrics` go to
    `metrics.json`, and `measures` to TensorBoard. Each table's first row is its heading.
    """

    title: str
    verdict: str
    numbers: list[tuple[str, str]]
    pictures: list[Picture]
    metrics: dict[str, Any]
    method: str = ""
    tables: list[list[list[str]]] = field(default_factory=list)
    measures: dict[str, float] = field(default_factory=dict)


def write_report(
    path: Path,
    findings: Findings,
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
    page = template.render(
        findings=findings,
        warnings=warnings,
        volumes=survey.volumes,
        detected=detected,
        formats=FORMATS,
        config=config,
        versions=versions,
        device=torch.cuda.get_device_name(device) if device.type == "cuda" else "the CPU",
    )
    path.write_text(page, encoding="utf-8", errors="replace")
