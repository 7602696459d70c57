"""Watches a step at work, and says in the report what it did."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from seisml.engine.stores import Scaled, Tee
from seisml.engine.tiles import Tile
from seisml.ops.spectrum import power_of
from seisml.qc import charts, figures, gathers
from seisml.qc.browser import Browser
from seisml.qc.measures import Removal, Totals
from seisml.qc.report import Picture
from seisml.qc.reports.network import network_metrics, network_rows, network_warnings
from seisml.qc.training import training_picture
from seisml.qc.views import Views
from seisml.stages.steps.job import Job, Step
from seisml.stages.steps.partitions import stacked

_HIGH_LEAKAGE = 0.15
"""The run warns if what a step removed correlates above this with what it kept. It changes no
result."""
_WHEN = "Before", "After"


@dataclass(frozen=True)
class Kind:
    """A step, and how the report shows it.

    Args:
        function: The step.
        milder: For a step that should only remove noise, the advice if it takes signal too.
        shown: Whether it has numbers and pictures.
        spectra: Whether its spectra are shown.
        keeps_partitions: Whether its result is still gathers or partitions.
    """

    function: Step
    milder: str = ""
    shown: bool = True
    spectra: bool = False
    keeps_partitions: bool = False


@dataclass
class StepLog:
    """What the steps did, for the report.

    Args:
        sentences: A clause of the verdict for each step.
        numbers: Rows of the table of numbers.
        pictures: Their pictures.
        metrics: An entry of `metrics.json` for each step.
        browsers: The sections before the first step and after the last.
    """

    sentences: list[str] = field(default_factory=list)
    numbers: list[tuple[str, str]] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    metrics: list[dict[str, Any]] = field(default_factory=list)
    browsers: list[Browser] = field(default_factory=list)


class StepQC:
    """Measures what one step changes, and keeps sections of it.

    Args:
        job: The run's settings, grid and scale.
        name: The step's name.
        kind: How it is shown.
        also: Further views to fill, or None, for before and for after.
    """

    def __init__(self, job: Job, name: str, kind: Kind, *also: Views | None) -> None:
        self._job, self._name, self._kind, self._also = job, name, kind, also
        self._views, self._totals = Views(job.run.survey, job.spans), Totals()
        shown = job.gathers if kind.keeps_partitions else None
        self._gathers = {when: gathers.GatherViews(shown) for when in _WHEN} if shown else {}

    def measure(self, tile: Tile, before: Tensor, after: Tensor) -> None:
        """Measures one `tile`, from its block `before` and `after` the step."""
        unscaled = 1 / self._job.scale
        Removal.count(self._totals, *(tile.crop(block).flatten(0, -3) for block in (before, after)))
        for when, block, also in zip(_WHEN, (before, after), self._also, strict=True):
            if self._gathers:
                tile.write(Scaled(self._gathers[when], unscaled), block)
            stack = stacked(block) if block.ndim == 4 else block
            sinks = [views.sink(when) for views in (self._views, also) if views]
            tile.write(Scaled(Tee(*sinks), unscaled), stack)
            if self._kind.spectra:
                taper = torch.hann_window(stack.shape[-1], device=stack.device)
                power = power_of(torch.fft.rfft(tile.crop(stack) * taper))
                self._totals.add_to(when, power.sum(dim=(0, 1), dtype=torch.float64).cpu().numpy())

    def add_to_log(self, step_log: StepLog, title: str) -> None:
        """Adds the step's numbers and pictures to `step_log`, under this `title`."""
        name, kind, removal = self._name, self._kind, Removal.of(self._totals)
        step_log.metrics.append({"step": name, **vars(removal)})
        if not kind.shown:
            return
        share = f"{removal.energy_share:.0%}"
        refinement = self._job.refinements.get(name)
        if name in self._job.left_out:
            step_log.metrics[-1]["left_out"] = True
            step_log.sentences.insert(
                0, f"{name} lost to its input on held-out data, and was left out"
            )
        elif name in self._job.found:
            ways, metrics = self._job.found[name]
            step_log.metrics[-1] |= metrics
            step_log.sentences.append(
                f"{name} removed stripes {ways}, with {removal.energy_share:.1%} of the energy"
                if ways
                else f"{name} found no stripes, and changed nothing"
            )
            step_log.pictures.append(self._slices(f"{title}: {name}"))
        elif kind.milder:
            step_log.numbers += removal.rows(f"{title}, {name}")
            step_log.sentences.append(f"{name} removed {share} of the energy")
        else:
            step_log.numbers.append((f"{title}, {name}: energy of the change", share))
            step_log.sentences.append(f"{name} made a change of {share} of the energy")
        step_log.pictures += self._pictures(f"{title}: {name}")
        if refinement and refinement.network:
            step_log.metrics[-1]["network"] = network_metrics(refinement)
            step_log.numbers += network_rows(refinement)
            step_log.pictures += (
                [training_picture(refinement.history)] if refinement.history else []
            )
            self._job.run.warnings += network_warnings(refinement, "Wiener filter")
        if kind.milder and removal.leakage > _HIGH_LEAKAGE:
            self._job.run.warnings.append(
                f"What {name} removed resembles what it kept (correlation {removal.leakage:.2f}), "
                f"so it took signal too. See the report; {kind.milder} is milder."
            )

    def _slices(self, title: str) -> Picture:
        caption = "Stripes put their power on a line through the middle of a slice's spectrum."
        pixels = figures.slice_spectra(self._views, {when: self._views[when] for when in _WHEN})
        return Picture(f"{title}, a slice and its spectrum", caption, pixels)

    def _pictures(self, title: str) -> list[Picture]:
        caption, shown = "One colour scale.", []
        if self._kind.milder:
            caption += " What was removed should show no primary reflectors."
        if self._gathers:
            values = {when: views.values for when, views in self._gathers.items()}
            values["Removed"] = values["Before"] - values["After"]
            pixels = gathers.panels(self._gathers["Before"], values)
            shown.append(Picture(f"{title}, gathers", caption, pixels))
        panels = {when: self._views[when] for when in _WHEN}
        panels["Removed"] = panels["Before"] - panels["After"]
        stack = ", stack" if self._kind.keeps_partitions else ""
        shown.append(Picture(f"{title}{stack}", caption, figures.amplitudes(self._views, panels)))
        if self._kind.spectra:
            pixels = charts.spectra(
                {when: self._totals[when] for when in _WHEN}, self._views.survey.axis
            )
            shown.append(Picture(f"{title}, spectra", "Of the whole volume.", pixels))
        return shown
