"""Fits the stages in turn on patches of the survey, and keeps those that help."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.models.equalizer import Equalizer, misfit
from seisml.ops.matching import nrms, power
from seisml.qc.training import History
from seisml.stages.matching.judging import Candidates, Trial
from seisml.stages.matching.network import FineTuning, Network, untrained
from seisml.stages.matching.operators import STAGES, Gain, LocalWiener, Stage, Wiener
from seisml.stages.matching.pair import Pair, Scene
from seisml.stages.run import Run
from seisml.training.building import stored_model
from seisml.training.tracker import Tracker

_PATCH_TRACES, _MARGIN_PERIODS, _FLOATS_A_SAMPLE = 144, 10, 100
_MATCHED_NRMS = 1e-3
"""Below this, in percent, only rounding is left to fit."""
_COMPARABLE_GAIN, _PROBED_TRACES, _JUDGED_TRACES = 1.5, 24, 192


@dataclass(frozen=True)
class Decision:
    """A stage, and the held-out NRMS of the sample without and with it.

    `gain` is the share by which that fell on average over the blocks, with its standard `error`.
    """

    stage: Stage
    kept: bool
    before: float
    after: float
    gain: float
    error: float = 0.0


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
    settings, trial = run.settings, _sample(run, pair)
    if not power(trial.volumes[0], trial.scenes[0].training).any():
        raise InputError(
            f"{pair.planes[1].volume.path}: {pair.name} is zero throughout the design window. Move "
            "the window to where there is data."
        )
    fitting, history = _Fitting(run, []), History()
    trial = levelled = fitting.attempt(trial, lambda *_: [Gain()])
    baseline = Wiener.classical(trial.volumes[0], trial.scenes[0])
    with run.engine.progress.stage("Fitting", len(settings.stages)) as advance:
        for name in settings.stages:
            trial = fitting.attempt(trial, partial(STAGES[name].candidates, run=run))
            advance()
        for kind in (Wiener, LocalWiener) if settings.holdout.judge else ():
            trial = (
                fitting.instead(trial, levelled, kind) if kind.name in settings.stages else trial
            )
    trial = trial.deepest
    del levelled
    if settings.network._target_ and trial.scores[0] > _MATCHED_NRMS:
        history = fitting.learn(trial, tracker, _model_name(run, number))
    stored = {"decisions": [_stored(d) for d in fitting.decisions], "baseline": vars(baseline)}
    run.checkpoint.fitted.setdefault("chains", []).append(stored)
    return history


@dataclass(frozen=True)
class _Fitting:
    run: Run[Any]
    decisions: list[Decision]

    def attempt(self, trial: Trial, candidates: Candidates, least: float | None = None) -> Trial:
        """With the best of `candidates`, if that gains `least` or else what any stage must."""
        holdout, (stage, tried) = self.run.settings.holdout, trial.best(candidates)
        least = holdout.min_gain if least is None else least
        helps = tried.beats(
            trial, least + (trial.gain_by_mixing if stage.mixes else 0), stage.extrapolates
        )
        # Until the surveys are aligned NRMS cannot tell a right level from a wrong one.
        needed = isinstance(stage, Gain) and abs(math.log(stage.scale)) > math.log(_COMPARABLE_GAIN)
        kept = needed or (trial.scores[0] > _MATCHED_NRMS and (helps or not holdout.judge))
        self._note(stage, bool(kept), trial, tried)
        return tried if kept else trial

    def instead(
        self, trial: Trial, levelled: Trial, kind: type[Wiener] | type[LocalWiener]
    ) -> Trial:
        """A plain Wiener filter in place of all stages after the gain, if that does better."""
        stage, tried = levelled.best(lambda x, scene: [kind.classical(x, scene)])
        if trial.scores[0] <= _MATCHED_NRMS or not tried.beats(
            trial, self.run.settings.holdout.min_gain
        ):
            return trial
        self.decisions[1:] = [replace(own, kept=False) for own in self.decisions[1:]]
        self._note(stage, True, levelled, tried)
        return tried

    def _note(self, stage: Stage, kept: bool, before: Trial, after: Trial) -> None:
        scores = float(before.scores[0]), float(after.scores[0])
        self.decisions.append(Decision(stage, kept, *scores, *after.gain_over(before)))

    def learn(self, trial: Trial, tracker: Tracker, name: str) -> History:
        """A network that shows no sign of being kept is given up early."""
        settings, (x,), (scene,) = self.run.settings, trial.volumes, trial.scenes
        holdout, (network, data) = settings.holdout, untrained(self.run, x, scene)
        mixing = trial.gain_by_mixing if network.mixes else 0
        least, promising = (mixing + own * holdout.min_network_gain for own in (1, 0.25))
        hopeless = None
        if holdout.judge and settings.model.residual:
            data.setup("fit")
            held = (data.validation_windows[:, k].flatten() for k in (0, -2, -1))
            hopeless = (1 - promising) ** 2 * float(
                misfit(next(held), next(held), next(held), settings.model.loss)
            )
        history = tracker.fit(name, network.model, data, hopeless=hopeless)
        network.model.to(x.device)
        self.attempt(trial, lambda *_: [network], holdout.min_network_gain)
        if settings.model.name != "tcn" or not settings.finetune.steps:
            return history
        tuning = FineTuning(
            model=network.model,
            attributes=network.attributes,
            steps=settings.finetune.steps,
            rate=settings.finetune.learning_rate,
            min_gain=holdout.min_network_gain if holdout.judge else None,
            fallback=self.decisions[-1].kept,
        )
        for count in (_PROBED_TRACES, _JUDGED_TRACES)[not holdout.judge :]:
            without, tuned, base, held_out = tuning.cross_validated(x, scene, count)
            before, after = (nrms(own, base, held_out) for own in (without, tuned))
            if (gain := 1 - after / max(before, 1e-30)) < promising:
                break
        self.decisions.append(
            Decision(tuning, gain > least or not holdout.judge, before, after, gain)
        )
        return history


def _sample(run: Run[Any], pair: Pair) -> Trial:
    """The monitor and its scenes, as (patch, inline, crossline, sample), around the window."""
    rows, margin = pair.design.rows, math.ceil(_MARGIN_PERIODS * pair.period)
    crop = slice(max(rows.start - margin, 0), min(rows.stop + margin, len(pair.times)))
    regions = _patches(pair.design.area, run.settings.sample_size // (crop.stop - crop.start))
    x = torch.stack([pair.tensor(pair.monitor.read(region)[..., crop]) for region in regions])
    run.engine.memory_needed = max(run.engine.memory_needed, 4 * _FLOATS_A_SAMPLE * x.numel())
    scene, holdout = (
        Scene.stacked([pair.scene(region, crop) for region in regions]),
        run.settings.holdout,
    )
    if not (holdout.judge and holdout.share):
        return Trial([scene], [x])
    whole = torch.stack([pair.mask(pair.design.whole, region)[..., crop] for region in regions])
    guard = round(run.in_samples("holdout.guard", holdout.guard, pair.period))
    return Trial.on_blocks(x, scene, whole, holdout.share, guard)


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
        before, after = entry["before"], entry["after"]
        gain = entry.get("gain", 1 - after / max(before, 1e-30)), entry.get("error", 0.0)
        decisions.append(Decision(kind(**values), entry["kept"], before, after, *gain))
    return Chain(decisions, Wiener(**stored["baseline"]))
