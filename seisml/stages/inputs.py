"""Opens the volumes that a run's settings name."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from seisml.errors import InputError
from seisml.io.paths import absolute, expand, files_of, joined
from seisml.io.segy.matching import in_unit_of
from seisml.io.segy.options import options_per_input
from seisml.io.segy.survey import Survey, are_parts
from seisml.io.segy.vertical_axis import stated_domain
from seisml.io.segy.views import end_to_end
from seisml.io.segy.volume import Volume
from seisml.io.tables.vocabulary import SIZES
from seisml.schema import flatten, is_list, leaves, plain, replaced
from seisml.stages.settings import RunSettings

S = TypeVar("S", bound=RunSettings)


def with_absolute_paths(settings: S) -> S:
    """Returns `settings` with absolute, expanded paths, so that a saved config works anywhere."""
    changes = {key: absolute_names(names) for key, names in _paths(settings).items()}
    changed: S = replaced(settings, changes)
    return changed


def absolute_names(names: Any) -> Any:
    """Makes `names` absolute: a path, a list of paths and patterns, or a list of such lists.

    Anything else is returned as it is.
    """
    if isinstance(names, str | os.PathLike):
        return str(absolute(os.fspath(names)))
    if not is_list(names):
        return names
    if all(isinstance(name, str | os.PathLike) for name in names):
        return tuple(map(str, expand(map(os.fspath, names))))
    return tuple(map(absolute_names, names))


def _paths(settings: RunSettings) -> dict[str, Any]:
    values = flatten(plain(settings))
    return {key: values[key] for key, field in leaves(type(settings)) if field.metadata["path"]}


def files_read(settings: RunSettings) -> list[Path]:
    """Returns every path in `settings` that a run reads."""
    names = _flat([v for key, v in _paths(settings).items() if key not in ("out", "scratch")])
    return [file for name in names for file in files_of(name)]


def _flat(names: Any) -> Iterator[Path]:
    if isinstance(names, str):
        yield Path(names)
    elif isinstance(names, list | tuple):
        for name in names:
            yield from _flat(name)


def input_paths(settings: RunSettings) -> list[Path]:
    """Returns the paths of the input volumes in `settings`, in order."""
    return list(_flat(list(settings.input_names().values())))


def open_survey(settings: S) -> tuple[Survey, S]:
    """Opens the input volumes that `settings` name.

    Returns them, and the settings with all that was found out, for the config and checkpoint.
    """
    volumes = _open_volumes(settings)
    if (joined_up := _with_parts_joined(settings, volumes)) is not None:
        return open_survey(joined_up)
    unit, notes = settings.unit or volumes[0].unit, list[str]()
    found: dict[str, Any] = {
        "domain": SIZES[unit][0],
        "unit": "ft" if unit == "ft" else settings.unit,
    }
    if any(volume.unit != unit for volume in volumes):
        found["segy.depth_unit"] = tuple(volume.unit for volume in volumes)
    volumes = [in_unit_of(volume, volumes[0], unit, notes) for volume in volumes]
    if separate := [volume.path.name for volume in volumes if volume.location.is_lines]:
        volumes = end_to_end(volumes)
        notes.append(
            f"{separate[0]} holds separate 2D lines. They are processed and shown end to end, with "
            "gaps between them, and picks must be given by X and Y. Set segy.kind=cube if it is a "
            "3D survey."
        )
    survey = settings.survey(volumes)
    survey.matched += notes
    return survey, replaced(settings, found)


def _open_volumes(settings: RunSettings) -> list[Volume]:
    paths = input_paths(settings)
    if not paths:
        keys = " and ".join(f"{key}=" for key in settings.input_names())
        raise InputError(f"No input is set. Name the volumes with {keys}.")
    first, *others = zip(paths, options_per_input(settings.segy, len(paths)), strict=True)
    volumes = [Volume(*first, settings.unit, settings.domain)]
    unit, domain = volumes[0].unit, SIZES[volumes[0].unit][0]
    volumes += [Volume(*source, settings.unit, domain, unit) for source in others]
    for volume in volumes if settings.domain is None else ():
        if stated_domain(volume.layout) not in (None, domain):
            raise InputError(
                f"{volume.path}: it says that it is in {stated_domain(volume.layout)}, and "
                f"{paths[0]} is read as {domain}. Give inputs of one domain, or set domain."
            )
    for one, second in itertools.combinations([file for v in volumes for file in v.files], 2):
        if one.samefile(second):
            raise InputError(f"{second}: the same file is given twice. List each input once.")
    return volumes


def _with_parts_joined(settings: S, volumes: list[Volume]) -> S | None:
    """Makes one input of each list of files that lie side by side. None if they do not."""
    inputs = settings.input_names().get("inputs", ())
    is_flat = all(isinstance(entry, str) for entry in inputs)
    if not inputs or (is_flat and settings.compares_inputs):
        return None
    sizes = [len(inputs)] if is_flat else [len(entry) for entry in inputs]
    starts = [0, *itertools.accumulate(sizes)]
    groups = [volumes[start:stop] for start, stop in itertools.pairwise(starts)]
    if max(sizes) < 2 or not all(group and are_parts(group) for group in groups):
        return None
    changes: dict[str, Any] = {
        f"segy.{key}": tuple(values[start] for start in starts[:-1])
        for key, values in vars(settings.segy).items()
        if isinstance(values, tuple)
    }
    changes["inputs"] = tuple(joined(volume.source for volume in group) for group in groups)
    changed: S = replaced(settings, changes)
    return changed


def short_names(paths: Sequence[Path]) -> list[str]:
    """Returns names that tell the `paths` apart, also on a file system that ignores case."""
    for names in ([p.stem for p in paths], [f"{p.parent.name}_{p.stem}" for p in paths]):
        if len({name.lower() for name in names}) == len(paths):
            return names
    return [f"{number}_{path.stem}" for number, path in enumerate(paths, start=1)]
