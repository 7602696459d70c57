"""Opens the volumes that a run's settings name."""

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from seisml.errors import InputError
from seisml.io.paths import absolute, expand
from seisml.io.segy.options import options_per_input
from seisml.io.segy.survey import Survey
from seisml.io.segy.vertical_axis import stated_domain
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
    return list(_flat([v for key, v in _paths(settings).items() if key not in ("out", "scratch")]))


def _flat(names: Any) -> Iterator[Path]:
    if isinstance(names, str):
        yield Path(names)
    elif isinstance(names, list | tuple):
        for name in names:
            yield from _flat(name)


def input_paths(settings: RunSettings) -> list[Path]:
    """Returns the paths of the input volumes in `settings`, in order."""
    return list(_flat(list(settings.input_names().values())))


def open_survey(settings: RunSettings) -> Survey:
    """Opens the input volumes that `settings` name, and checks that they share one domain."""
    paths = input_paths(settings)
    if not paths:
        keys = " and ".join(f"{key}=" for key in settings.input_names())
        raise InputError(f"No input is set. Name the volumes with {keys}.")
    first, *others = zip(paths, options_per_input(settings.segy, len(paths)), strict=True)
    volumes = [Volume(*first, settings.unit, settings.domain)]
    unit, domain = volumes[0].unit, SIZES[volumes[0].unit][0]
    volumes += [Volume(*source, unit, domain) for source in others]
    for volume in volumes if settings.domain is None else ():
        if stated_domain(volume.layout) not in (None, domain):
            raise InputError(
                f"{volume.path}: it says that it is in {stated_domain(volume.layout)}, and "
                f"{paths[0]} is read as {domain}. Give inputs of one domain, or set domain."
            )
    for one, second in itertools.combinations(paths, 2):
        if one.samefile(second):
            raise InputError(f"{second}: the same file is given twice. List each input once.")
    return settings.survey(volumes)


def with_domain_of(survey: Survey, settings: S) -> S:
    """Returns `settings` with the domain and unit of `survey`, for the config and checkpoint."""
    unit = survey.axis.unit
    stated = {"domain": SIZES[unit][0], "unit": unit if unit == "ft" else settings.unit}
    changed: S = replaced(settings, stated)
    return changed


def short_names(paths: Sequence[Path]) -> list[str]:
    """Returns names that tell the `paths` apart, also on a file system that ignores case."""
    for names in ([p.stem for p in paths], [f"{p.parent.name}_{p.stem}" for p in paths]):
        if len({name.lower() for name in names}) == len(paths):
            return names
    return [f"{number}_{path.stem}" for number, path in enumerate(paths, start=1)]
