"""`KEY=VALUE` arguments: Hydra's grammar for values, and paths exactly as typed."""

import re
import typing
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override
from hydra.errors import HydraException

from seisml.errors import InputError
from seisml.io.paths import matches
from seisml.runtime.registry import TASKS
from seisml.schema import leaves

LITERAL_KEYS: dict[str, Any] = dict.fromkeys(("checkpoint", "volume", "name"), str) | {
    key: field.type
    for task in TASKS.values()
    for key, field in leaves(task.settings)
    if field.metadata["path"] or key.endswith("_file.name")
}
"""The type of each key whose value is taken as typed."""
_KEY = re.compile(r"\+{0,2}([\w./]+)=(.*)|~([\w./]+)", re.DOTALL)
_BETWEEN_LISTS = re.compile(r"(?<=\])\s*,\s*(?=\[)")


@dataclass(frozen=True)
class Swept:
    """The values that `text` lists for one key. Of an interval they are its two ends."""

    text: str
    choices: list[Any]
    is_interval: bool = False

    @classmethod
    def of(cls, key: str, text: str, sweep: bool = True) -> "Swept":
        if key in LITERAL_KEYS:
            paths, takes_number = (
                _path_choices(text, sweep),
                float in typing.get_args(LITERAL_KEYS[key]),
            )
            return cls(text, [*map(_number_or_path, paths)] if takes_number else paths)
        if key.startswith("hydra.sweeper.params."):
            return cls(text, [text])
        try:
            override: Override = OverridesParser.create().parse_override(f"value={text}")
            value: Any = override.value()
            if override.is_interval_sweep():
                return cls(text, [value.start, value.end], is_interval=True)
            if not override.is_sweep_override():
                return cls(text, [value])
            return cls(text, [parse_value(key, text) for text in override.sweep_string_iterator()])
        except HydraException as error:
            raise InputError(
                f"{key}={text} cannot be read. Write a list as [a,b], and put text with unusual "
                f"letters in quotes: \"{key}='{text}'\"."
            ) from error


def parse_value(key: str, text: str) -> Any:
    return Swept.of(key, text, sweep=False).choices[0]


def parse(arguments: Sequence[str], sweep: bool) -> tuple[dict[str, Any], dict[str, Swept]]:
    """The keys with one value, and those with several. `~KEY` sets a key to null."""
    parsed: dict[str, Swept] = {}
    for argument in arguments:
        match = _KEY.fullmatch(argument)
        if not match:
            raise InputError(
                f"'{argument}' is not a setting. Write KEY=VALUE, with quotes around the whole of "
                'it if it has spaces, as in "inputs=[a 1.sgy,b.sgy]".'
            )
        key, text = (match[3], "null") if match[3] else (match[1], match[2])
        parsed[key] = Swept.of(key, text, sweep)
        if len(parsed[key].choices) != 1 and not sweep:
            raise InputError(
                f"{argument} has several values. Add --multirun, or write {key}=[{text}]."
            )
        if not parsed[key].choices:
            raise InputError(f"{argument} has no values. Give at least one.")
    single = {
        key: override.choices[0] for key, override in parsed.items() if len(override.choices) == 1
    }
    return single, {key: override for key, override in parsed.items() if key not in single}


def _number_or_path(value: Any) -> Any:
    is_number = isinstance(value, str) and re.fullmatch(
        r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value
    )
    return float(value) if is_number else value


def _path_choices(text: str, sweep: bool) -> list[Any]:
    if sweep and text.startswith("choice(") and text.endswith(")") and not matches(text):
        text = text.removeprefix("choice(")[:-1]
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
