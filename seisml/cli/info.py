"""`seisml info`: what a file holds, and what was detected about it. It does not import torch."""

import json
from collections.abc import Sequence
from typing import Any

from seisml.cli.parser import Parser
from seisml.io.paths import absolute
from seisml.io.segy.volume import open_volume
from seisml.io.summary import summarise_horizon, summarise_volume
from seisml.io.surfaces.horizon import HorizonOptions
from seisml.io.tables.text import is_text
from seisml.schema import build, leaves

_HORIZON_KEYS = [key for key, _ in leaves(HorizonOptions)]
_VOLUME_SUFFIXES = (".sgy", ".segy", ".su")


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description="Shows what a file holds.")
    parser.add_argument("file", metavar="FILE", help="SEG-Y, Seismic Unix, or a horizon")
    keys = f"domain, unit or segy.*; for a horizon also volume=FILE, {', '.join(_HORIZON_KEYS)}"
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=keys)
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(arguments)
    settings: dict[str, Any] = {}
    if options.settings:
        from seisml.cli.overrides import parse  # Hydra is slow to import

        typed = parse(options.settings, sweep=False)[0]
        settings = {key.removeprefix("segy."): value for key, value in typed.items()}
    path = absolute(options.file)
    if path.suffix.lower() not in _VOLUME_SUFFIXES and is_text(path):
        own = {key: settings.pop(key) for key in _HORIZON_KEYS if key in settings}
        beside = settings.pop("volume", None)
        volume = open_volume(absolute(str(beside)), **settings) if beside else None
        summary = summarise_horizon(
            path, build(HorizonOptions, own if beside else own | settings), volume
        )
    else:
        summary = summarise_volume(open_volume(path, **settings))
    print(json.dumps(summary, indent=1) if options.json else "\n".join(_lines(summary)))
    return 0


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
