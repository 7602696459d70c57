"""The settings of `task=merge`."""

from collections.abc import Sequence
from dataclasses import dataclass

from seisml.errors import InputError
from seisml.io.mosaic import Mosaic, require_one_domain
from seisml.io.paths import files_of
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.schema import setting
from seisml.stages.merging.settings import MergingSettings
from seisml.stages.steps.settings import (
    held_by,
)


@dataclass(frozen=True)
class MergeSettings(MergingSettings):
    inputs: tuple[str, ...] | tuple[tuple[str, ...], ...] = setting(
        (), "For each survey, a stack, a file of gathers, or a list of partitions.", path=True
    )
    grid: str | None = setting(
        None, "The input whose bins the result has. null is the first.", path=True
    )
    reference: str | None = setting(
        None,
        "The input whose polarity, time and amplitude the result keeps. null is the first.",
        path=True,
    )

    @property
    def compares_inputs(self) -> bool:
        return True

    def intermediates(self, folds: Sequence[int]) -> float:
        partitions = max(max(folds), *(len(e) for e in self.inputs if not isinstance(e, str)), 1)
        return max(
            2.4 * len(self.inputs) + 4,
            len(self.inputs) + held_by((*self.prepare, "stack"), partitions),
        )

    def survey(self, volumes: Sequence[Volume]) -> Survey:
        remaining = iter(volumes)
        sizes = [1 if isinstance(entry, str) else len(entry) for entry in self.inputs]
        if len(sizes) < 2 or 0 in sizes:
            raise InputError(
                f"{volumes[0].path}: task=merge needs two surveys or more, each with a file. List "
                "the others, or use task=enhance."
            )
        lists = {
            "tie.gains": self.tie.gains,
            **{f"coverage.{k}": getattr(self.coverage, k) for k in ("polygons", "fold_maps")},
        }
        for key, values in lists.items():
            if values and len(values) != len(sizes):
                raise InputError(
                    f"{key} has {len(values)} entries for {len(sizes)} surveys. Give one for each."
                )
        if self.tie.check_domain:
            require_one_domain(volumes)
        parts = [Survey([next(remaining) for _ in range(size)]) for size in sizes]
        return Mosaic(parts, which_part("grid", self.grid, parts))


def which_part(key: str, name: str | None, parts: Sequence[Survey]) -> int:
    """The number of the survey that has the file `name`, or of the first."""
    for number, part in enumerate(parts):
        named = files_of(name)[0] if name else None
        files = (file for volume in part.volumes for file in volume.files)
        if named is None or (named.exists() and any(map(named.samefile, files))):
            return number
    raise InputError(f"{key}={name} is not an input. Name one of the files in inputs.")
