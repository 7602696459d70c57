"""`--multirun`: checks every run of a sweep, and then has Hydra launch them."""

import itertools
import sys
import tempfile
import traceback
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import yaml

from seisml.api import perform
from seisml.cli.overrides import LITERAL_KEYS, Swept, parse_value
from seisml.cli.printing import show
from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.runtime.checks import check_classes
from seisml.runtime.config import Request, resolve
from seisml.runtime.config.composing import compose_request
from seisml.runtime.execute import Result
from seisml.runtime.registry import find_task
from seisml.runtime.sweeps import Outcomes, hydra_config, is_basic, run_sweep
from seisml.schema import plain


@dataclass(frozen=True)
class _Job:
    """`paths` has the choices of swept file names, for which Hydra gets only their numbers."""

    verb: str
    request: Request
    paths: Mapping[str, list[Any]]
    has_own_out: bool

    def __call__(self, overrides: list[str], folder: Path) -> Result:
        chosen = dict(self.request.overrides)
        for key, _, text in (override.lstrip("+").partition("=") for override in overrides):
            chosen[key] = (
                self.paths[key][int(text)] if key in self.paths else parse_value(key, text)
            )
        chosen |= {} if self.has_own_out else {"out": folder}
        result = perform(self.verb, replace(self.request, overrides=chosen), in_sweep=True)
        show(result)
        return result


def combinations(request: Request, swept: Mapping[str, Swept]) -> list[Request]:
    """Every combination of the choices. An interval is represented by its ends."""
    choices = itertools.product(*(override.choices for override in swept.values()))
    return [
        replace(request, overrides={**request.overrides, **dict(zip(swept, one, strict=True))})
        for one in choices
    ]


def _first(request: Request, swept: Mapping[str, Swept]) -> Request:
    firsts = {key: override.choices[0] for key, override in swept.items()}
    return replace(request, overrides={**request.overrides, **firsts})


def multirun(verb: str, request: Request, swept: dict[str, Swept]) -> int:
    """If it is cut short, the same command passes over the runs that it finished."""
    composed = compose_request(_first(request, swept))
    hydra = hydra_config(composed)
    params = {str(key).lstrip("+"): str(text) for key, text in hydra.sweeper.params.items()}
    typed = {**request.overrides, **swept}
    searched = {
        key: Swept.of(key, text) for key, text in params.items() if key not in typed
    } | swept
    is_grid = is_basic(hydra.sweeper)
    for key, override in searched.items():
        if is_grid and override.is_interval:
            raise InputError(f"{key}={override.text} needs a sweeper. Add hydra/sweeper=optuna.")
    settings = resolve(_first(request, searched), verb == "infer")[0]
    if not is_grid and not find_task(settings.task).learns(settings):
        raise InputError(f"task={settings.task} has no objective. Use the basic sweeper.")
    outs = _checked_outs(verb, request, searched, is_grid)
    has_own_out = is_grid and len(set(outs)) == len(outs) > 1
    paths = {key: override.choices for key, override in searched.items() if key in LITERAL_KEYS}
    texts = [
        f"{key}={','.join(map(str, range(len(given.choices)))) if key in paths else given.text}"
        for key, given in searched.items()
    ]
    with ExitStack() as stack:
        folder = outs[0]
        if has_own_out or len(set(outs)) > 1:
            if not (has_own_out and is_basic(hydra.launcher)):
                raise InputError("out is the sweep's folder, and here it varies. Give a plain one.")
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="seisml-")))
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"out={folder} cannot be written to ({error.strerror}). Choose another folder."
            ) from error
        outcomes = run_sweep(
            hydra, plain(settings), texts, folder, _Job(verb, request, paths, has_own_out)
        )
        _name_best_paths(folder / "optimization_results.yaml", paths if outcomes.results else {})
    return _summary(outcomes, is_grid)


def _name_best_paths(results: Path, paths: Mapping[str, Sequence[Any]]) -> None:
    """The sweeper knows a choice among paths only by its number."""
    if paths and results.is_file():
        content = yaml.safe_load(results.read_text(encoding="utf-8"))
        best = content.get("best_params") or {}
        best |= {key: values[int(best[key])] for key, values in paths.items() if key in best}
        results.write_text(yaml.safe_dump(content, allow_unicode=True), encoding="utf-8")


def _checked_outs(
    verb: str, request: Request, swept: dict[str, Swept], is_grid: bool
) -> list[Path]:
    """Checks every run of a grid. A sweeper chooses its own, so only the ends of its ranges."""
    requests = []
    for key, override in swept.items():
        ends = replace(override, choices=override.choices[:: max(1, len(override.choices) - 1)])
        others = {k: replace(v, choices=v.choices[:1]) for k, v in swept.items()}
        requests += [] if is_grid else combinations(request, others | {key: ends})
    outs = []
    for one in requests or combinations(request, swept):
        settings, checkpoint = resolve(one, verb == "infer")
        check_classes(find_task(settings.task), settings, checkpoint is None)
        if not settings.out:
            raise InputError("No output folder is set. Add out=FOLDER.")
        outs.append(absolute(settings.out))
    return outs


def _summary(outcomes: Outcomes, is_grid: bool) -> int:
    scores = {result.out: result.metrics["objective"] for result in outcomes.results.values()}
    scores = {out: score for out, score in scores.items() if score is not None}
    if scores and not is_grid:
        best = min(scores, key=scores.__getitem__)
        print(f"The lowest objective, {scores[best]:.4g}, is that of {best}.")
    for number, (overrides, error) in outcomes.failures.items():
        if not isinstance(error, InputError):
            traceback.print_exception(error)
        print(f"seisml: run {number} ({' '.join(overrides)}) failed: {error}", file=sys.stderr)
    if outcomes.failures:
        print(
            f"seisml: {len(outcomes.results)} runs finished and {len(outcomes.failures)} failed. "
            "The same command does only those again.",
            file=sys.stderr,
        )
        return 2 if all(isinstance(e, InputError) for _, e in outcomes.failures.values()) else 1
    from seisml.engine.folder import end_sweep

    end_sweep(result.out for result in outcomes.results.values())
    return 0
