"""Fits the stages in turn on patches of the survey, and keeps those that help."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.models.equalizer import Equalizer
from seisml.ops.matching import nrms, power
from seisml.qc.training import History
from seisml.stages.matching.network import FineTuning, Network, untrained
from seisml.stages.matching.operators import STAGES, Gain, Stage, Wiener
from seisml.stages.matching.pair import Pair, Scene
from seisml.stages.run import Run
from seisml.training.building import stored_model
from seisml.training.tracker import Tracker

_PATCH_TRACES, _MARGIN_PERIODS, _FLOATS_A_SAMPLE = 144, 10, 30
_MATCHED_NRMS = 1e-3
"""Below this, in percent, only rounding is left to fit."""
_COMPARABLE_GAIN = 1.5


@dataclass(frozen=True)
class Decision:
    """A stage, and the held-out NRMS of the sample without and with it."""

    stage: Stage
    kept: bool
    before: float
    after: float


@dataclass(frozen=True)
class Chain:
    """`baseline` is the classical filter, to follow the gain."""

    decisions: Sequence[Decision]
    baseline: Wiener

    @property
    def kept(self) -> list[Stage]:
        return [decision.stage for decision in self.decisions if decision.kept]

    def __call__(self, x: Tensor, scene: Scene) -> Tensor:
        """All the kept stages, on a block that fits in memory."""
        earlier, last = x, ""
        for stage in self.kept:
            source = earlier if stage.redoes and stage.redoes == last else x
            earlier, x, last = source, stage(source, scene), stage.name
        return x


def fit_chain(run: Run[Any], pair: Pair, number: int, tracker: Tracker) -> History:
    """Adds the chain for `pair` to the checkpoint, from which `load_chain` reads it."""
    settings, holdout = run.settings, run.settings.holdout
    x, scene = _sample(run, pair)
    if not power(x, scene.training).any():
        raise InputError(
            f"{pair.planes[1].volume.path}: {pair.name} is zero throughout the design window. Move "
            "the window to where there is data."
        )
    decisions: list[Decision] = []
    history: History = {}

    def decide(stage: Stage, before: float, after: float, needed: bool = False) -> bool:
        least = holdout.min_network_gain if isinstance(stage, Network) else holdout.min_gain
        helps = after < (1 - least) * before
        kept = needed or (before > _MATCHED_NRMS and (helps or not holdout.judge))
        decisions.append(Decision(stage, kept, before, after))
        return kept

    def attempt(candidates: Iterable[Stage], x: Tensor) -> Tensor:
        stage, result, after = _best(candidates, x, scene)
        # Until the surveys are aligned NRMS cannot tell a right level from a wrong one.
        needed = isinstance(stage, Gain) and abs(math.log(stage.scale)) > math.log(_COMPARABLE_GAIN)
        return result if decide(stage, nrms(x, scene.base, scene.held_out), after, needed) else x

    x = attempt([Gain()], x)
    baseline = Wiener.classical(x, scene)
    with run.engine.progress.stage("Fitting", len(settings.stages)) as advance:
        for name in settings.stages:
            x = attempt(STAGES[name].candidates(x, scene, run), x)
            advance()
    if settings.network._target_ and nrms(x, scene.base, scene.held_out) > _MATCHED_NRMS:
        network, data = untrained(run, x, scene)
        history = tracker.fit(_model_name(run, number), network.model, data)
        network.model.to(x.device)
        attempt([network], x)
        if settings.model.name == "tcn" and settings.finetune.steps:
            tuning = FineTuning(
                model=network.model,
                attributes=network.attributes,
                steps=settings.finetune.steps,
                rate=settings.finetune.learning_rate,
                min_gain=holdout.min_network_gain if holdout.judge else None,
                fallback=decisions[-1].kept,
            )
            without, tuned, base, held = tuning.cross_validated(x, scene)
            decide(tuning, nrms(without, base, held), nrms(tuned, base, held))
    stored = {"decisions": [_stored(d) for d in decisions], "baseline": vars(baseline)}
    run.checkpoint.fitted.setdefault("chains", []).append(stored)
    return history


def _best(candidates: Iterable[Stage], x: Tensor, scene: Scene) -> tuple[Stage, Tensor, float]:
    def tried(stage: Stage) -> tuple[Stage, Tensor, float]:
        result = stage(x, scene)
        if stage.shrinks:
            wanted, own = (float(power(v, scene.training).sum()) for v in (scene.base, result))
            stage = replace(stage, scale=math.sqrt(wanted / own) if own else 1.0)
            result *= stage.scale
        return stage, result, nrms(result, scene.base, scene.held_out)

    return min(map(tried, candidates), key=lambda trial: trial[2])


def _sample(run: Run[Any], pair: Pair) -> tuple[Tensor, Scene]:
    """The monitor and its scene, as (patch, inline, crossline, sample), around the window."""
    rows, margin = pair.design.rows, math.ceil(_MARGIN_PERIODS * pair.period)
    crop = slice(max(rows.start - margin, 0), min(rows.stop + margin, len(pair.times)))
    regions = _patches(pair.design.area, run.settings.sample_size // (crop.stop - crop.start))
    x = torch.stack([pair.tensor(pair.monitor.read(region)[..., crop]) for region in regions])
    run.engine.memory_needed = max(run.engine.memory_needed, 4 * _FLOATS_A_SAMPLE * x.numel())
    return x, Scene.stacked([pair.scene(region, crop) for region in regions])


def _patches(area: np.ndarray, traces: int) -> list[Region]:
    """The whole of `area` if it has at most `traces`, or else equal patches from all over it."""
    used = [np.flatnonzero(area.any(axis=1 - axis)) for axis in (0, 1)]
    box = [range(int(lines[0]), int(lines[-1]) + 1) for lines in used]
    if len(box[0]) * len(box[1]) <= traces:
        return [(slice(box[0].start, box[0].stop), slice(box[1].start, box[1].stop))]
    height = min(len(box[0]), max(math.isqrt(_PATCH_TRACES), _PATCH_TRACES // len(box[1])))
    width = min(len(box[1]), _PATCH_TRACES // height)
    rows, columns = (
        np.unique(np.minimum(np.array(lines[::size]), lines.stop - size))
        for lines, size in zip(box, (height, width), strict=True)
    )
    regions = [(slice(i, i + height), slice(j, j + width)) for i in rows for j in columns]
    filled = np.array([area[region].sum() for region in regions])
    full = np.flatnonzero(filled >= filled.max() / 2)
    count = min(len(full), max(traces // (height * width), 1))
    # One at random from each run of patches: spread out, but in step with no pattern.
    rng = np.random.default_rng(0)
    return [regions[rng.choice(part)] for part in np.array_split(full, count)]


def _model_name(run: Run[Any], number: int) -> str:
    several = len(run.checkpoint.fitted["names"]) > 1
    return f"{run.settings.model.name}{f'_{number + 1}' if several else ''}"


def _stored(decision: Decision) -> dict[str, Any]:
    values = {key: value for key, value in vars(decision.stage).items() if key != "model"}
    return vars(decision) | {"stage": decision.stage.name, "values": values}


def load_chain(run: Run[Any], number: int) -> Chain:
    """`run` and `infer` both come through here, so they apply the very same operators."""
    stored, decisions = run.checkpoint.fitted["chains"][number], []
    kinds: dict[str, type[Stage]] = {**STAGES, Network.name: Network, FineTuning.name: FineTuning}
    for entry in stored["decisions"]:
        kind, values = kinds[entry["stage"]], dict(entry["values"])
        if issubclass(kind, Network):
            name = _model_name(run, number)
            values["model"] = stored_model(
                run.settings.network, Equalizer, run.checkpoint, name, run.engine.device
            )
        decisions.append(Decision(kind(**values), entry["kept"], entry["before"], entry["after"]))
    return Chain(decisions, Wiener(**stored["baseline"]))
