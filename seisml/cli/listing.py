"""The tasks and their settings, as `--help` lists them."""

import json
import textwrap
import typing
from typing import Any, Literal

from seisml.runtime.registry import TASKS
from seisml.schema import flatten, leaves, plain
from seisml.stages.settings import RunSettings


def tasks_list() -> str:
    return "tasks:" + "".join(f"\n  task={task.name:<12}{task.summary}" for task in TASKS.values())


def settings_list(settings: RunSettings) -> str:
    """Each with its value in `settings`, and its meaning."""
    values, lines = flatten(plain(settings)), []
    for key, field in leaves(type(settings)):
        shown = json.dumps(values[key], separators=(",", ":")).replace('"', "")
        words = _words(field.type) if not key.startswith("segy.") else []
        choices = f" Choices: {', '.join(words)}." if len(words) > 1 else ""
        text = f"{key}={shown}".ljust(31) + f" {field.metadata['meaning']}{choices}"
        lines.append(textwrap.fill(text, 100, initial_indent="  ", subsequent_indent=" " * 34))
    for group, field in leaves(type(settings), further=True):
        text = f"+{group}*".ljust(31) + f" {field.metadata['meaning']}"
        lines.append(textwrap.fill(text, 100, initial_indent="  ", subsequent_indent=" " * 34))
    lines.append(
        "\nEach segy.* setting takes one value for all inputs, or a list with one for each."
    )
    return "\n".join(lines)


def _words(kind: Any) -> list[str]:
    """The fixed values that a type, or any part of it, allows."""
    if typing.get_origin(kind) is Literal:
        return [*dict.fromkeys(map(str, typing.get_args(kind)))]
    return [word for part in typing.get_args(kind) for word in _words(part)]
