"""Volumes among the settings, as the paths and options that open them again."""

import dataclasses
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from seisml.errors import InputError
from seisml.io.paths import absolute, joined, matches
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.volume import Volume
from seisml.schema import is_list

_INPUT_KEYS = "inputs", "base", "monitor"


def with_volumes_as_files(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """A volume keeps its own unit and `segy.*` options. Those in `arguments` serve the paths."""
    arguments = {key: _with_parts_joined(key, value) for key, value in arguments.items()}
    inputs = [
        item for key in _INPUT_KEYS if key in arguments for item in _each(key, arguments[key])
    ]
    values = {key: _as_paths(value) for key, value in arguments.items()}
    volumes = [item for item in inputs if isinstance(item, Volume)]
    if not volumes:
        return values
    units = {volume.unit for volume in volumes} | (
        {values["unit"]} if values.get("unit") else set()
    )
    if len(units) > 1 and "ms" in units:
        raise InputError(
            f"The inputs are in {' and '.join(sorted(units))}. Give them in one domain."
        )
    if volumes[0].unit != "ms":
        values = {"domain": "depth", "unit": volumes[0].unit} | values
    elif values.setdefault("domain", "time") == "depth":
        raise InputError(
            'domain="depth", and the volumes are in ms. Open them with domain="depth".'
        )
    inherited_base = [None] * ("monitor" in arguments and "base" not in arguments)
    for field in dataclasses.fields(SegyOptions):
        by_input = [
            getattr(v.options, field.name) if isinstance(v, Volume) else None for v in inputs
        ]
        if field.name == "depth_unit" and len(units) > 1:
            by_input = [v.unit if isinstance(v, Volume) else None for v in inputs]
        by_input = [
            None if value == field.default else value for value in inherited_base + by_input
        ]
        given = values.get(key := f"segy.{field.name}")
        if by_input.count(None) < len(by_input) and not is_list(given):
            values[key] = [given if value is None else value for value in by_input]
    return values


def _with_parts_joined(key: str, value: Any) -> Any:
    """A list where one volume is expected names the parts of one survey."""
    if key == "monitor" and is_list(value):
        return [_with_parts_joined("base", item) for item in value]
    if key == "base" and is_list(value) and value:
        is_named = all(isinstance(item, str | os.PathLike) for item in value)
        return joined(absolute(os.fspath(item)) for item in value) if is_named else value
    return value


def _each(key: str, value: Any) -> Iterator[Any]:
    if getattr(value, "ndim", 0) > 1:
        raise InputError(f"{key} holds an array. Wrap it in seisml.as_volume(array, interval=...).")
    if is_list(value):
        for item in value:
            yield from _each(key, item)
    elif isinstance(value, str | os.PathLike) and "${" not in os.fspath(value):
        yield from ([] if key == "base" else matches(os.fspath(value))) or [Path(value)]
    else:
        yield value


def _as_paths(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_as_paths(item) for item in value]
    return value.source if isinstance(value, Volume) else value
