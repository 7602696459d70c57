"""`seisml info`: what a file holds, and what was detected about it. It does not import torch."""

import json
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from seisml.cli.parser import Parser
from seisml.errors import InputError
from seisml.io.kinds import Kind, kind_of
from seisml.io.paths import absolute
from seisml.io.segy.volume import open_volume
from seisml.io.summary import (
    summarise_horizon,
    summarise_polygons,
    summarise_volume,
    summarise_wells,
)
from seisml.io.surfaces.horizon import HorizonOptions
from seisml.schema import build, leaves

_HORIZON_KEYS = [key for key, _ in leaves(HorizonOptions)]


def typed_settings(arguments: Sequence[str]) -> dict[str, Any]:
    """As the keywords of `open_volume`."""
    if not arguments:
        return {}
    from seisml.cli.overrides import parse  # Hydra is slow to import

    return {k.removeprefix("segy."): value for k, value in parse(arguments, sweep=False)[0].items()}


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description="Shows what a file holds.")
    parser.add_argument("file", metavar="FILE", help="a volume, a horizon, polygons or wells")
    keys = (
        "domain, unit or segy.*; as=horizon, polygons or wells; for those also volume=FILE; for "
        f"wells surface; for a horizon {', '.join(_HORIZON_KEYS)}"
    )
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=keys)
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(arguments)
    summary = _summary(absolute(options.file), typed_settings(options.settings))
    print(json.dumps(summary, indent=1) if options.json else "\n".join(_lines(summary)))
    return 0


def _summary(path: Path, settings: dict[str, Any]) -> dict[str, Any]:
    kind = settings.pop("as", None) or kind_of(path)
    if kind not in typing.get_args(Kind):
        raise InputError(f"as={kind} is no kind of file. Give {', '.join(typing.get_args(Kind))}.")
    if kind == "volume":
        return summarise_volume(open_volume(path, **settings))
    keys = {"horizon": _HORIZON_KEYS, "wells": ["surface"]}.get(kind, [])
    options, beside = (
        {key: settings.pop(key) for key in keys if key in settings},
        settings.pop("volume", None),
    )
    volume = open_volume(absolute(str(beside)), **settings) if beside else None
    if kind == "horizon":
        return summarise_horizon(
            path, build(HorizonOptions, options if beside else options | settings), volume
        )
    if settings and not beside:
        raise InputError(f"{next(iter(settings))} is no setting for {kind}. Remove it.")
    if kind == "wells":
        return summarise_wells(path, str(options["surface"]) if options else None, volume)
    return summarise_polygons(path, volume)


def _lines(summary: dict[str, Any]) -> list[str]:
    def shown(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key.replace('_', ' ')} {shown(v)}" for key, v in value.items())
        if isinstance(value, list):
            return f"({', '.join(map(shown, value))})"
        return (
            f"{value:.9g}" if isinstance(value, float) else "none" if value is None else str(value)
        )

    lines = []
    for key, value in summary.items():
        texts = value if isinstance(value, list) and key != "shape" else [shown(value)]
        titles = [key.replace("_", " "), *[""] * len(texts)]
        lines += [f"{title:<13}{text}" for title, text in zip(titles, texts, strict=False)]
    return lines
