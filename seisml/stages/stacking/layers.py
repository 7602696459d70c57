"""The inputs of a multi-azimuth run as layers: one for stacks, or one for each offset."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from seisml.errors import InputError
from seisml.io.segy.offsets import OffsetClass, classes_of_gathers, classes_of_volumes
from seisml.io.segy.survey import Survey
from seisml.stages.inputs import short_names
from seisml.stages.stacking.settings import Offsets


@dataclass(frozen=True)
class Layers:
    """The inputs, sorted by offset.

    Args:
        form: How they were given.
        classes: The azimuths of each offset. Stacks are one class.
        stacked: The numbers of the classes in the offset range.
        names: A name for each azimuth.
    """

    form: Literal["stacks", "gathers", "offset volumes"]
    classes: list[OffsetClass]
    stacked: list[int]
    names: list[str]

    @property
    def shown(self) -> int:
        """The layer whose steps the report shows."""
        return self.stacked[len(self.stacked) // 2]

    @property
    def compared(self) -> tuple[str, str]:
        """The names of the views that the report compares: the plain mean and the result."""
        return ("plain", "stack") if self.form == "stacks" else ("offset_plain", "offset_stack")


def find_layers(survey: Survey, inputs: Sequence[str | Sequence[str]], offsets: Offsets) -> Layers:
    """Sorts the inputs into one layer of stacks, or into one for each offset.

    Args:
        survey: The opened inputs.
        inputs: Their names as the user gave them, which may be a list for each azimuth.
        offsets: The group of settings `offsets`.
    """
    volumes = survey.volumes
    if len(inputs if not isinstance(inputs[0], str) else volumes) < 2:
        raise InputError(
            f"{volumes[0].path}: task=maz needs at least two inputs, one for each azimuth, and "
            "this is the only one. List the others, or use task=enhance for a single stack."
        )
    form: Literal["stacks", "gathers", "offset volumes"]
    if not isinstance(inputs[0], str):
        remaining = iter(volumes)
        groups = [[next(remaining) for _ in names] for names in inputs]
        form, classes = "offset volumes", classes_of_volumes(survey, groups, offsets.values)
    elif all(volume.is_gathers for volume in volumes):
        form, classes = "gathers", classes_of_gathers(survey, offsets.bin)
    else:
        form, classes = "stacks", [OffsetClass(0, [survey.plane(volume) for volume in volumes])]
    _require_applicable(offsets, form)

    near, far = offsets.range or (0, float("inf"))
    stacked = [k for k, layer in enumerate(classes) if near <= abs(layer.offset) <= far]
    if not stacked:
        present = sorted(abs(layer.offset) for layer in classes)
        raise InputError(
            f"offsets.range=[{near:g},{far:g}] holds none of the inputs' offsets, which run from "
            f"{present[0]:g} to {present[-1]:g}. Widen it."
        )
    names = short_names([plane.volume.path for plane in classes[0].planes])
    return Layers(form, classes, stacked, names)


def _require_applicable(offsets: Offsets, form: str) -> None:
    applicable = {"stacks": (), "gathers": ("range", "bin"), "offset volumes": ("range", "values")}
    for key, value in vars(offsets).items():
        if value is not None and key not in applicable[form]:
            raise InputError(f"offsets.{key} does not apply, as the inputs are {form}. Remove it.")
