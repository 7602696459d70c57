"""The tasks, by name. To add one, list it here and give it a file in `configs/task`."""

import importlib
from dataclasses import dataclass
from types import ModuleType

from seisml.errors import InputError
from seisml.stages.matching.settings import FITTED
from seisml.stages.settings import RunSettings
from seisml.tasks.apply.settings import ApplySettings
from seisml.tasks.demultiple.settings import DemultipleSettings
from seisml.tasks.enhance.settings import EnhanceSettings
from seisml.tasks.equalize.settings import EqualizeSettings
from seisml.tasks.facies.settings import FaciesSettings
from seisml.tasks.maz.settings import MazSettings
from seisml.tasks.merge.settings import MergeSettings
from seisml.tasks.offsets.settings import OffsetsSettings


@dataclass(frozen=True)
class Task:
    """`fixed` lists the settings, or groups of them, that a trained model depends on, and
    `per_input` the starts of those that describe particular input files.

    A task that learns takes any subclass of `model_base`, and offers it `model_arguments`.
    """

    name: str
    summary: str
    settings: type[RunSettings]
    model_base: str = ""
    model_arguments: tuple[str, ...] = ()
    fixed: tuple[str, ...] = ()
    per_input: tuple[str, ...] = ("segy.",)

    def learns(self, settings: RunSettings) -> bool:
        return bool(self.model_base) and settings.has_models

    @property
    def input_keys(self) -> list[str]:
        return list(self.settings().input_names())

    @property
    def workflow(self) -> ModuleType:
        """The module whose `perform(run)` does the job. Importing it takes seconds."""
        return importlib.import_module(f"seisml.tasks.{self.name}.workflow")


_EQUALIZER = "seisml.models.equalizer.Equalizer", ("inputs", "loss", "learning_rate", "residual")
TASKS = {
    task.name: task
    for task in (
        Task(
            "maz",
            "stack multi-azimuth volumes with learned weights",
            MazSettings,
            "seisml.models.uvq.VectorQuantizer",
            ("features", "classes", "learning_rate"),
            fixed=(
                "preset",
                "period",
                "reference",
                "median",
                "attribute",
                "model",
                "stack.source",
                "segments",
            ),
            per_input=("segy.", "gain.factors", "offsets.values"),
        ),
        Task("merge", "tie legacy surveys, and merge them into one image", MergeSettings),
        Task(
            "enhance",
            "filter, align or sharpen one image, step by step",
            EnhanceSettings,
            "seisml.models.denoiser.Denoiser",
            ("period", "learning_rate"),
            fixed=("model.name",),
        ),
        Task(
            "demultiple", "remove multiples from gathers by Radon and curvelets", DemultipleSettings
        ),
        Task(
            "equalize",
            "match time-lapse monitor surveys to their base",
            EqualizeSettings,
            *_EQUALIZER,
            fixed=FITTED,
        ),
        Task(
            "offsets",
            "match angle stacks or offsets to a target, keeping their AVO",
            OffsetsSettings,
            *_EQUALIZER,
            fixed=FITTED,
        ),
        Task(
            "facies",
            "classify the waveforms of a layer",
            FaciesSettings,
            "seisml.models.waveform_classes.WaveformClasses",
            ("shape", "classes", "measure"),
            fixed=(
                "model",
                "classes",
                "subcube",
                "follow",
                "samples",
                "measure",
                "neighbours",
                "waveforms",
                "wells.anchor",
            ),
            per_input=("segy.", "wells.file", "wells.surface"),
        ),
    )
}
APPLY = Task("apply", "run a network of your own over a survey", ApplySettings)
"""It is given its network in Python, so the command does not list it."""


def find_task(name: object) -> Task:
    if name == APPLY.name:
        return APPLY
    if not isinstance(name, str) or name not in TASKS:
        cause = f"There is no task '{name}'" if name else "No task is set"
        raise InputError(f"{cause}. Set task= to one of: {', '.join(TASKS)}.")
    return TASKS[name]
