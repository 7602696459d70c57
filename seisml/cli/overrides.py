"""`KEY=VALUE` arguments: Hydra's grammar for values, and paths exactly as typed."""

import re
import typing
from collections.abc import Mapping, Sequence
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from seisml.errors import InputError
from seisml.io.paths import matches

_KEY = re.compile(r"\+{0,2}([\w.]+)=(.*)", re.DOTALL)
_BETWEEN_LISTS = re.compile(r"(?<=\])\s*,\s*(?=\[)")


def parse(
    arguments: Sequence[str], literal: Mapping[str, Any], sweep: bool
) -> dict[str, list[Any]]:
    """The values of each key: one, or with `sweep` as many as it lists.

    Args:
        literal: the type of each key whose value is taken as typed.
    """
    parsed: dict[str, list[Any]] = {}
    for argument in arguments:
        match = _KEY.fullmatch(argument)
        if not match:
            raise InputError(
                f"'{argument}' is not a setting. Write KEY=VALUE, with quotes around the whole of "
                'it if it has spaces, as in "inputs=[a 1.sgy,b.sgy]".'
            )
        key, text = match.groups()
        parsed[key] = _path_choices(text, sweep) if key in literal else _choices(key, text)
        if float in typing.get_args(literal.get(key)):
            parsed[key] = [_number_or_path(value) for value in parsed[key]]
        if len(parsed[key]) > 1 and not sweep:
            raise InputError(
                f"{argument} has several values. Add --multirun, or write {key}=[{text}]."
            )
    return parsed


def _choices(key: str, text: str) -> list[Any]:
    try:
        override: Override = OverridesParser.create().parse_override(f"value={text}")
        if not override.is_sweep_override():
            return [override.value()]
        return [_choices(key, choice)[0] for choice in override.sweep_string_iterator()]
    except HydraException as error:
        raise InputError(
            f"{key}={text} cannot be read. Write a list as [a,b], and put text with unusual "
            f"letters in quotes: \"{key}='{text}'\"."
        ) from error


def _number_or_path(value: Any) -> Any:
    is_number = isinstance(value, str) and re.fullmatch(
        r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value
    )
    return float(value) if is_number else value


def _path_choices(text: str, sweep: bool) -> list[Any]:
    if not sweep or matches(text) or text.startswith("[["):
        return [_path_value(text)]
    parts = _BETWEEN_LISTS.split(text) if text.startswith("[") else _split(text)
    return [_path_value(part) for part in parts]


def _path_value(text: str) -> Any:
    """A path, a list of them, or a list of such lists."""
    if text in ("null", ""):
        return None
    if not (text.startswith("[") and text.endswith("]")):
        return _unquoted(text)
    inner = text[1:-1].strip()
    if inner.startswith("[") and inner.endswith("]"):
        return [_split(part.strip()[1:-1]) for part in _BETWEEN_LISTS.split(inner)]
    return _split(inner)


def _split(text: str) -> list[str]:
    """Splits at commas, but for those inside quotes, `${...}` or the name of an existing file."""
    pieces, names = re.findall(r"(?:^|,)((?:\$\{[^}]*\}|[^,])*)", text), []
    while pieces:
        joined = [",".join(pieces[: count + 1]).strip() for count in range(len(pieces))]
        whole = (name for name in joined if _unquoted(name) != name or (name and matches(name)))
        name = next(whole, joined[0])
        del pieces[: joined.index(name) + 1]
        names += [_unquoted(name)] if name else []
    return names


def _unquoted(text: str) -> str:
    quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "'\""
    return text[1:-1] if quoted else text
