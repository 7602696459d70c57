"""Settings as frozen dataclasses: declared with a meaning, built from plain values, checked."""

import dataclasses
import difflib
import math
import os
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

from seisml.errors import InputError

UNIT = "in ms, or the depth unit"
T = TypeVar("T")
_MISMATCH = object()


def setting(
    default: Any,
    meaning: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    positive: bool = False,
    path: bool = False,
) -> Any:
    """A dataclass field. Numbers must lie in `low` to `high`; a `path` is taken as typed."""
    metadata = {"meaning": meaning, "low": low, "high": high, "positive": positive, "path": path}
    return dataclasses.field(default=default, metadata=metadata)


def leaves(schema: Any, prefix: str = "") -> Iterator[tuple[str, dataclasses.Field[Any]]]:
    """Every setting of `schema` under its dotted key."""
    for field in dataclasses.fields(schema):
        if dataclasses.is_dataclass(field.type):
            yield from leaves(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field


def flatten(values: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested mappings to dotted keys."""
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, Mapping):
            flat.update(flatten(value, f"{prefix}{key}."))
        else:
            flat[f"{prefix}{key}"] = value
    return flat


def is_list(value: Any) -> bool:
    """Any sequence but text, such as a range, an array or OmegaConf's list."""
    is_sequence = isinstance(value, Sequence) and not isinstance(value, str | bytes)
    return is_sequence or getattr(value, "ndim", 0) > 0


def plain(value: Any) -> Any:
    """Settings as dicts, lists and scalars, as YAML and checkpoints hold them."""
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def build(schema: type[T], values: Mapping[str, Any]) -> T:
    """An instance of `schema` from nested or dotted `values`, or an `InputError`."""
    flat, known = flatten(values), dict(leaves(schema))
    for key in flat.keys() - known.keys():
        raise InputError(_unknown(key, list(known)))
    checked = {key: _checked(key, known[key], value) for key, value in flat.items()}
    return _assemble(schema, checked, "")


def _assemble(schema: Any, values: Mapping[str, Any], prefix: str) -> Any:
    given = {}
    for field in dataclasses.fields(schema):
        key = prefix + field.name
        if dataclasses.is_dataclass(field.type):
            given[field.name] = _assemble(field.type, values, key + ".")
        elif key in values:
            given[field.name] = values[key]
    return schema(**given)


def _unknown(key: str, known: list[str]) -> str:
    members = [name for name in known if name.startswith(key + ".")]
    if members:
        return f"'{key}' is a group of settings. Set one of: {', '.join(members)}."
    near = [name for name in known if name.endswith("." + key)]
    near = near or difflib.get_close_matches(key, known, n=1)
    hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else "--help lists them."
    return f"Unknown setting '{key}'. {hint}"


def _checked(key: str, field: dataclasses.Field[Any], given: Any) -> Any:
    value = _convert(given, field.type)
    if value is _MISMATCH:
        raise InputError(f"{key}={given!r} cannot be used. Give {describe(field.type)}.")
    low, high = field.metadata["low"], field.metadata["high"]
    for number in value if isinstance(value, tuple) else (value,):
        if isinstance(number, bool) or not isinstance(number, int | float):
            continue
        if field.metadata["positive"] and number <= 0:
            raise InputError(f"{key}={given} is out of range. Give a number above 0.")
        if not low <= number <= high:
            bound = f"at least {low:g}" if number < low else f"at most {high:g}"
            raise InputError(f"{key}={given} is out of range. Give {bound}.")
    return value


def _convert(value: Any, kind: Any) -> Any:
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        options = (_convert(value, member) for member in members)
        return next((option for option in options if option is not _MISMATCH), _MISMATCH)
    if origin is tuple:
        if not is_list(value):
            return _MISMATCH
        items = tuple(_convert(item, members[0]) for item in value)
        fits = members[-1] is Ellipsis or len(items) == len(members)
        return items if fits and all(item is not _MISMATCH for item in items) else _MISMATCH
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif getattr(value, "shape", None) == ():
        value = value.item()
    if origin is Literal:
        return value if any(type(value) is type(m) and value == m for m in members) else _MISMATCH
    if kind is float and type(value) in (int, float):
        return float(value) if math.isfinite(value) else _MISMATCH
    return value if type(value) is kind else _MISMATCH


def describe(kind: Any) -> str:
    """A type in a user's words."""
    origin, members = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(map(describe, members))
    if origin is Literal:
        return " or ".join(map(str, members))
    if origin is tuple:
        size = "a list" if members[-1] is Ellipsis else f"a list of {len(members)}"
        return f"{size} (each {describe(members[0])})"
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    return words.get(kind, "null")
