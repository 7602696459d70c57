"""`seisml info`: what a file holds, and what was detected about it. It does not import torch."""

import json
from collections.abc import Sequence
from typing import Any

from seisml.commands.parser import Parser
from seisml.io.paths import absolute
from seisml.io.summary import summarise_volume
from seisml.io.volume import open_volume


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description="Shows what a file holds.")
    parser.add_argument("file", metavar="FILE", help="SEG-Y or Seismic Unix")
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help="domain, unit or segy.*")
    parser.add_argument("--json", action="store_true", help="print JSON")
    options = parser.parse_intermixed_args(arguments)
    settings: dict[str, Any] = {}
    if options.settings:
        from seisml.commands.overrides import parse  # Hydra is slow to import

        settings = {key: values[0] for key, values in parse(options.settings, (), False).items()}
    segy = {key.removeprefix("segy."): value for key, value in settings.items()}
    summary = summarise_volume(open_volume(absolute(options.file), **segy))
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
