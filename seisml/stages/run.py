"""What a workflow works with: its settings, inputs, engine and outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np

from seisml import __version__
from seisml.engine.disk import DiskBudget
from seisml.engine.engine import Engine
from seisml.engine.folder import RunFolder
from seisml.errors import InputError
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.writer import SegyWriter
from seisml.io.surfaces.maps import write_charisma, write_csv
from seisml.io.surfaces.window import Window, WindowSettings, resolve_window
from seisml.ops.nodes import Nodes
from seisml.stages.settings import RunSettings

if TYPE_CHECKING:
    from seisml.training.checkpoint import Checkpoint

S = TypeVar("S", bound=RunSettings, covariant=True)


@dataclass
class Run(Generic[S]):
    """`trains` and `infers` say which halves of the workflow to do."""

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
    """Each SEG-Y file that is written, with the arguments that `open_volume` needs for it."""
    module: Callable[..., Any] | None = None
    """What `seisml.apply` was given."""

    def window(self, settings: WindowSettings, key: str = "window") -> Window:
        window = resolve_window(settings, self.survey, key)
        self.warnings += window.notes.warnings
        self.detected += window.notes.detected
        return window

    def write_maps(self, maps: Mapping[str, np.ndarray], folder: str = "") -> None:
        """All of `maps` in `maps.csv`, and each in `maps/` for an interpretation system."""
        write_csv(self.folder.claim(f"{folder}maps.csv"), self.survey, maps)
        for name, values in maps.items():
            write_charisma(self.folder.claim(f"{folder}maps/{name}.txt"), self.survey, values)

    def writer(self, name: str, output_traces: OutputTraces) -> SegyWriter:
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
        """The coarse grid for the period as set, as trained with, or as measured (in samples)."""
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
        """The vertical setting `key`, whose `value` is in the volume's unit, as samples."""
        axis = self.survey.axis
        if value is None:
            return min(default, axis.count)
        if value > axis.count * axis.interval:
            raise InputError(
                f"{key}={value:g} is longer than the traces ({axis}). Give it in {axis.unit}."
            )
        return value / axis.interval
