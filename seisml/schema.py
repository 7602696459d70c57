"""Settings as frozen dataclasses: declared with a meaning, built from plain values, checked."""

import dataclasses
import difflib
import math
import os
import re
import types
import typing
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Literal, TypeVar

from seisml.errors import InputError

UNIT = "in ms or the depth unit"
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


def further_settings(meaning: str) -> Any:
    """A field for all the keys of its group that the group does not declare, as nested values."""
    return dataclasses.field(default_factory=dict, metadata={"meaning": meaning, "further": True})


def leaves(
    schema: Any, prefix: str = "", further: bool = False
) -> Iterator[tuple[str, dataclasses.Field[Any]]]:
    """Every setting of `schema` under its dotted key, or each `further` field under its group's."""
    for field in dataclasses.fields(schema):
        if dataclasses.is_dataclass(field.type):
            yield from leaves(field.type, f"{prefix}{field.name}.", further)
        elif further == ("further" in field.metadata):
            yield prefix + field.name * (not further), field


def defaults(schema: Any) -> dict[str, Any]:
    return {key: plain(field.default) for key, field in leaves(schema)}


def nested(values: Mapping[str, Any]) -> dict[str, Any]:
    """Dotted keys to nested mappings. A key with more keys under it gives way to them."""
    tree: dict[str, Any] = {}
    for key, value in values.items():
        *parents, name = key.split(".")
        node = tree
        for parent in parents:
            if not isinstance(node.get(parent), dict):
                node[parent] = {}
            node = node[parent]
        node[name] = value
    return tree


def escaped(value: Any) -> Any:
    """Plain values in which OmegaConf finds no `${...}` to resolve."""
    if isinstance(value, Mapping):
        return {key: escaped(item) for key, item in value.items()}
    if is_list(value):
        return [escaped(item) for item in value]
    if isinstance(value, str | os.PathLike):
        return re.sub(r"(\\*)\$\{", r"\1\1\\${", os.fspath(value))
    return value.item() if getattr(value, "shape", None) == () else value


def replaced(settings: Any, changes: Mapping[str, Any]) -> Any:
    """`settings` with the values of some dotted keys changed, which are not checked again."""

    def change(group: Any, tree: Mapping[str, Any]) -> Any:
        changed = {
            k: change(getattr(group, k), v) if isinstance(v, dict) else v for k, v in tree.items()
        }
        return dataclasses.replace(group, **changed)

    return change(settings, nested(changes))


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
        values: dict[str, Any] = {}
        for field in dataclasses.fields(value):
            stored = plain(getattr(value, field.name))
            values |= stored if "further" in field.metadata else {field.name: stored}
        return values
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return [plain(item) for item in value] if isinstance(value, tuple | list) else value


def is_plain(value: Any) -> bool:
    """Whether YAML and a checkpoint can hold `value`."""
    if isinstance(value, Mapping):
        return all(map(is_plain, (*value.keys(), *value.values())))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or type(value) in (bool, int, float, str)


def build(schema: type[T], values: Mapping[str, Any]) -> T:
    """An instance of `schema` from nested or dotted `values`, or an `InputError`."""
    known, open_groups = dict(leaves(schema)), tuple(dict(leaves(schema, further=True)))
    checked = {}
    for key, value in flatten(values).items():
        if key in known:
            checked[key] = _checked(key, known[key], value)
        elif key.startswith(open_groups) and key.rpartition(".")[0] not in known:
            checked[key] = plain(value)
            if not is_plain(checked[key]):
                raise InputError(
                    f"{key}={value!r} cannot be saved with the run. Give numbers, text or lists, "
                    "and for an object its class as _target_ beside its arguments."
                )
        else:
            raise unknown_setting(key, schema)
    return _assemble(schema, nested(checked))


def _assemble(schema: Any, values: Mapping[str, Any]) -> Any:
    given, declared = (
        {},
        {f.name for f in dataclasses.fields(schema) if "further" not in f.metadata},
    )
    for field in dataclasses.fields(schema):
        if dataclasses.is_dataclass(field.type):
            given[field.name] = _assemble(field.type, values.get(field.name, {}))
        elif field.name not in declared:
            given[field.name] = {key: item for key, item in values.items() if key not in declared}
        elif field.name in values:
            given[field.name] = values[field.name]
    return schema(**given)


def unknown_setting(key: str, schema: Any, prefix: str = "") -> InputError:
    known = list(dict(leaves(schema, prefix)))
    inside = [name for name in known if name.startswith(key + ".")]
    if inside:
        return InputError(f"'{key}' is a group of settings. Set one of: {', '.join(inside)}.")
    if f"{key}." in dict(leaves(schema, prefix, further=True)):
        return InputError(f"'{key}' is a group. Choose one by name, or set {key}.NAME._target_.")
    near = [name for name in known if name.endswith("." + key)]
    near = near or difflib.get_close_matches(key, known, n=1)
    hint = f"Did you mean {' or '.join(map(repr, near))}?" if near else "--help lists them."
    return InputError(f"Unknown setting '{key}'. {hint}")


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
        return " or ".join(dict.fromkeys(map(str, members)))
    if origin is tuple:
        size = "a list" if members[-1] is Ellipsis else f"a list of {len(members)}"
        return f"{size} (each {describe(members[0])})"
    words = {int: "a whole number", float: "a number", bool: "true or false", str: "text"}
    return words.get(kind, "null")
