"""Opens the volumes that a run's settings name."""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from seisml.errors import InputError
from seisml.io.options import options_per_input
from seisml.io.paths import absolute, expand
from seisml.io.survey import Survey
from seisml.io.volume import Volume, vertical_unit
from seisml.tasks.settings import RunSettings

S = TypeVar("S", bound=RunSettings)


def with_absolute_paths(settings: S) -> S:
    """Patterns expanded and paths made absolute, so that a saved config works from anywhere."""
    if not settings.out:
        raise InputError("No output folder is set. Add out=FOLDER.")

    def resolved(names: Any) -> Any:
        if isinstance(names, str):
            return str(absolute(names))
        if names and not isinstance(names[0], str):
            return tuple(map(resolved, names))
        return names and tuple(map(str, expand(names)))

    named = {**settings.input_names(), "out": settings.out, "scratch": settings.scratch}
    return dataclasses.replace(settings, **{key: resolved(v) for key, v in named.items()})


def _flat(names: Any) -> Iterator[Path]:
    if isinstance(names, str):
        yield Path(names)
    else:
        for name in names or ():
            yield from _flat(name)


def open_survey(settings: RunSettings) -> Survey:
    paths = list(_flat(settings.input_names().values()))
    if not paths:
        keys = " and ".join(f"{key}=" for key in settings.input_names())
        raise InputError(f"No input is set. Name the SEG-Y files with {keys}.")
    unit = vertical_unit(settings.domain, settings.unit)
    options = options_per_input(settings.segy, len(paths))
    volumes = [Volume(path, own, unit) for path, own in zip(paths, options, strict=True)]
    for first, second in itertools.combinations(paths, 2):
        if first.samefile(second):
            raise InputError(f"{second}: the same file is given twice. List each input once.")
    return Survey(volumes)


def short_names(paths: Sequence[Path]) -> list[str]:
    """Names that tell the inputs apart, also on a file system that ignores case."""
    for names in ([p.stem for p in paths], [f"{p.parent.name}_{p.stem}" for p in paths]):
        if len({name.lower() for name in names}) == len(paths):
            return names
    return [f"{number}_{path.stem}" for number, path in enumerate(paths, start=1)]
