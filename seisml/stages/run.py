"""What a workflow works with: its settings, inputs, engine and outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from seisml import __version__
from seisml.engine.disk import DiskBudget
from seisml.engine.engine import Engine
from seisml.engine.folder import RunFolder
from seisml.errors import InputError
from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.writer import SegyWriter
from seisml.io.surfaces.maps import write_charisma, write_csv, write_irap
from seisml.io.surfaces.wells import Well, load_wells
from seisml.io.surfaces.window import Window, WindowSettings, resolve_window
from seisml.io.tables.text import code_page_warnings
from seisml.ops.nodes import Nodes
from seisml.stages.picking import snapped
from seisml.stages.settings import RunSettings, WellSettings

if TYPE_CHECKING:
    from seisml.stages.screening import Finding
    from seisml.training.checkpoint import Checkpoint

S = TypeVar("S", bound=RunSettings, covariant=True)


@dataclass
class Run(Generic[S]):
    """One run of a task.

    Args:
        settings: The task's settings.
        survey: The inputs, on one grid and axis.
        engine: Cuts the tiles, and holds the stores.
        folder: Where the outputs are written.
        checkpoint: Takes what is fitted, or gives it to a run that only infers.
        trains: Whether models and operators are fitted.
        infers: Whether they are applied, and volumes written.
        disk: Checks that the outputs have room.
        warnings: The sentences that the report warns with.
        detected: What was guessed of the inputs.
        volumes: Each SEG-Y file that is written, with the arguments that `open_volume` needs for
            it.
        module: What `seisml.apply` was given.
        findings: What screening left out of the inputs.
    """

    settings: S
    survey: Survey
    engine: Engine
    folder: RunFolder
    checkpoint: "Checkpoint"
    trains: bool
    infers: bool
    disk: DiskBudget | None = None
    warnings: list[str] = field(default_factory=list)
    detected: list[str] = field(default_factory=list)
    volumes: dict[str, dict[str, Any]] = field(default_factory=dict)
    module: Callable[..., Any] | None = None
    findings: list["Finding"] = field(default_factory=list)

    def window(self, settings: WindowSettings, key: str = "window") -> Window:
        """Resolves the `settings` of a window, which messages call `key`, and keeps its notes."""
        window = resolve_window(
            settings, self.survey, key, partial(snapped, self.engine, self.survey)
        )
        self.warnings += window.notes.warnings
        self.detected += window.notes.detected
        return window

    def write_maps(self, maps: Mapping[str, np.ndarray], folder: str = "") -> None:
        """Writes `maps` to `maps.csv` under `folder`, and each for an interpretation system."""
        write_csv(self.folder.claim(f"{folder}maps.csv"), self.survey, maps)
        self.write_grids(maps, f"{folder}maps/")

    def write_grids(self, maps: Mapping[str, np.ndarray], folder: str) -> None:
        """Writes each of `maps` into `folder`, as a horizon and, where it can, as an IRAP grid."""
        geometry = self.survey.geometry
        for name, values in maps.items():
            write_charisma(self.folder.claim(f"{folder}{name}.txt"), self.survey, values)
            if isinstance(geometry, AffineGeometry) and geometry.is_rectangular:
                write_irap(self.folder.claim(f"{folder}{name}.gri"), geometry, values)

    def wells(self, settings: WellSettings) -> list[Well]:
        """Reads the wells that `settings` name, if any, and keeps their notes."""
        if not settings.file:
            return []
        path = Path(settings.file)
        wells, notes = load_wells(path, self.survey, settings.surface)
        self.warnings += code_page_warnings(path) + [f"{path.name}: {n}" for n in notes.warnings]
        self.detected += [f"{path.name}: {note}" for note in notes.detected]
        return wells

    def writer(self, name: str, output_traces: OutputTraces) -> SegyWriter:
        """Creates the SEG-Y output `name`, with the headers of `output_traces`, and returns it."""
        note = (
            f"seisml {__version__} task={self.settings.task} preset={self.settings.preset} {name}"
        )
        writer = SegyWriter(self.folder.claim(name, shared=True), output_traces, note, create=False)
        if (warning := writer.headers.warning) and warning not in self.warnings:
            self.warnings.append(warning)
        unit = self.survey.axis.unit
        depth = {} if unit == "ms" else {"domain": "depth", "unit": unit}
        self.volumes[name] = writer.reading_options | depth
        if self.disk:
            self.disk.reserve(writer.size)
        self.engine.journal.once(writer.create)
        return writer

    def nodes(self, measured_period: float) -> Nodes:
        """Returns the grid for the period as trained with, as set, or else as measured.

        Args:
            measured_period: The inputs' dominant period, in samples.
        """
        axis = self.survey.axis
        period = self.settings.period or measured_period * axis.interval
        period = self.checkpoint.fitted.setdefault("period", period)
        if not 2 <= period / axis.interval <= axis.count:
            raise InputError(
                f"A period of {period:g} {axis.unit} does not suit the inputs' axis ({axis}). Set "
                "period to between two samples and a trace's length, and train again if it came "
                "from a checkpoint."
            )
        return Nodes(axis.count, period / axis.interval)

    def in_samples(self, key: str, value: float | None, default: float) -> float:
        """Converts a vertical setting to samples, and refuses one that is longer than a trace.

        Args:
            key: The setting's name, for the message.
            value: The setting in the volume's unit, or None.
            default: What None means, in samples.
        """
        axis = self.survey.axis
        if value is None:
            return min(default, axis.count)
        if value > axis.count * axis.interval:
            raise InputError(
                f"{key}={value:g} is longer than the traces ({axis}). Give it in {axis.unit}."
            )
        return value / axis.interval
