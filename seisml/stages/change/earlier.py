"""Takes what an earlier run of a study has fitted, so that only new monitors are fitted."""

from pathlib import Path
from typing import Any

from seisml.errors import InputError
from seisml.schema import flatten
from seisml.stages.matching.settings import FITTED
from seisml.stages.run import Run
from seisml.training.checkpoint import load_checkpoint

_SHARED = *FITTED, "task", "base", "window", "horizons", "around", "level"
"""The settings that both runs must agree on."""


def adopt_earlier(run: Run[Any]) -> None:
    """Gives the checkpoint of `run` the operators and networks of the run that `earlier` names."""
    place = Path(run.settings.earlier)
    earlier = load_checkpoint(place / "model.ckpt" if place.is_dir() else place)
    then, now = flatten(earlier.settings), flatten(run.checkpoint.settings)
    for key in (key for key in then if key.partition(".")[0] in _SHARED):
        if then[key] != now.get(key):
            raise InputError(
                f"{place} was run with {key}={then[key]}, and this run has {now.get(key)}. Use the "
                "same, or leave earlier out to match all monitors anew."
            )
    old = then["monitor"]
    if old != now["monitor"][: len(old)] or len(old) != len(earlier.fitted["chains"]):
        raise InputError(
            f"{place} has the monitors {', '.join(old)}. List those first, in that order, and the "
            "new ones after them. If it left one out, leave earlier out too."
        )
    run.checkpoint.fitted |= {key: earlier.fitted[key] for key in ("period", "frame", "chains")}
    # The networks of a lone monitor have no number.
    suffix = "_1" if len(old) == 1 < len(now["monitor"]) else ""
    run.checkpoint.models |= {name + suffix: model for name, model in earlier.models.items()}
    run.detected.append(f"The operators of the first {len(old)} monitors are those of {place}.")
