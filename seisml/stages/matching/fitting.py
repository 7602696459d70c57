"""Fits the stages in turn on patches of the survey, and keeps those that help."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.samplers import WindowSampler, trace_spans
from seisml.errors import InputError
from seisml.io.geometry.grid import Region
from seisml.models.equalizer import Equalizer, misfit
from seisml.ops.matching import nrms, power
from seisml.qc.training import History
from seisml.stages.matching.blocks import Candidates, HeldOutBlocks
from seisml.stages.matching.network import FineTuning, Network, untrained
from seisml.stages.matching.operators import LocalGain, LocalWiener, Statics, Wiener
from seisml.stages.matching.pair import DesignData, Pair
from seisml.stages.matching.stage import Gain, Stage
from seisml.stages.matching.tying import (
    BulkShift,
    Position,
    SignalDecay,
    SignalLevel,
    Trend,
    Wavelet,
)
from seisml.stages.run import Run
from seisml.stages.validation import (
    MATCHED_NRMS,
    Decision,
    judge_level,
    judge_signal_level,
    judge_stage,
    promising_gain,
)
from seisml.training.building import stored_model
from seisml.training.tracker import Tracker

STAGES: dict[str, type[Stage]] = {
    kind.name: kind
    for kind in (Gain, BulkShift, Position, Statics, Trend, LocalGain, Wavelet, Wiener, LocalWiener)
}
"""The deterministic stages, by their names in the settings and in a checkpoint."""
_IMITATED = {Position.name: Statics.name, Wavelet.name: Wiener.name}
"""Stages that can do a part of a later one's work, and do it worse below the window. A lateral move
imitates statics along the window's dips, for example."""
_PATCH_TRACES = 144
"""The traces in a patch: 12 by 12, which holds the window of most local operators."""
_MARGIN_PERIODS = 10
"""The periods kept above and below the design window, for the largest shift and filter together."""
_FLOATS_A_SAMPLE = 100
"""The values that fitting holds for each sample of the patches, as measured."""
_PROBED_TRACES, _JUDGED_TRACES = 24, 192
"""Fine-tuning is slow, so it is tried on a few traces, and judged on more only if it shows promise.
"""


@dataclass(frozen=True)
class JudgedStage:
    """A stage, and what validation decided of it.

    Args:
        stage: The fitted stage.
        decision: Its misfits are held-out NRMS, in percent.
    """

    stage: Stage
    decision: Decision


@dataclass(frozen=True)
class Chain:
    """The stages that match one volume to another.

    Args:
        stages: Every stage that was tried, in order.
        baseline: The classical filter that the report compares them with. It follows the gain.
        fallback: Whether the stages lost to a plain Wiener filter, which then took their place.
    """

    stages: Sequence[JudgedStage]
    baseline: Wiener
    fallback: bool = False

    @property
    def kept(self) -> list[Stage]:
        """The stages that are applied, in order."""
        return [judged.stage for judged in self.stages if judged.decision.kept]

    def __call__(self, x: Tensor, design: DesignData) -> Tensor:
        """Applies all kept stages to a block `x` that fits in memory, with its `design` data."""
        earlier, last = x, ""
        for stage in self.kept:
            source = earlier if stage.redoes and stage.redoes == last else x
            earlier, x, last = source, stage(source, design), stage.name
        return x


def fit_chain(run: Run[Any], pair: Pair, number: int, tracker: Tracker) -> History:
    """Fits a pair's chain into the checkpoint, and returns the losses of its network.

    Args:
        run: The run, which gives the settings and the engine.
        pair: The monitor, its base and their design window.
        number: The pair's number, by which `load_chain` finds the chain.
        tracker: Trains the models and logs their losses.
    """
    settings, fitting, history = run.settings, _Fitting(run, []), History()
    blocks, baseline = fitting.classical(_sample(run, pair), pair)
    if settings.tries_network and blocks.scores[0] > MATCHED_NRMS:
        blocks, history = fitting.learn(blocks, tracker, _model_name(run, number))
    judges_level = (
        not settings.measures_only and settings.level == "signal" and settings.holdout.judge
    )
    if judges_level and blocks.scores[0] > MATCHED_NRMS:
        fitting.match_signals(blocks)
    stored = {"decisions": [*map(_stored, fitting.stages)], "baseline": vars(baseline)}
    run.checkpoint.fitted.setdefault("chains", []).append(stored | {"fallback": fitting.fallback})
    return history


def fresh_fit(run: Run[Any], pair: Pair, chain: Chain) -> tuple[float, float]:
    """Returns the held-out NRMS after a stored chain, and after classical stages fitted anew.

    Args:
        run: The run, which gives the settings and the engine.
        pair: The monitor, its base and their design window.
        chain: The stored stages.
    """
    blocks = _sample(run, pair)
    (x, *_), (design, *_) = blocks.volumes, blocks.designs
    # Fine-tuning is fitted anew anyway, and the signal's level is not meant to lower the NRMS.
    others = FineTuning | SignalDecay | SignalLevel
    fixed = [judged for judged in chain.stages if not isinstance(judged.stage, others)]
    stored = nrms(replace(chain, stages=fixed)(x, design), design.base, design.held_out)
    return stored, float(_Fitting(run, []).classical(blocks, pair)[0].scores[0])


@dataclass
class _Fitting:
    run: Run[Any]
    stages: list[JudgedStage]
    fallback: bool = False

    def classical(self, blocks: HeldOutBlocks, pair: Pair) -> tuple[HeldOutBlocks, Wiener]:
        """Fits all stages but the network. Returns the deepest block, and the baseline."""
        settings = self.run.settings
        if not power(blocks.volumes[0], blocks.designs[0].training).any():
            raise InputError(
                f"{pair.planes[1].volume.path}: {pair.name} is zero throughout the design window. "
                "Move the window to where there is data."
            )
        blocks = levelled = self.attempt(blocks, lambda *_: [Gain()])
        baseline = Wiener.classical(blocks.volumes[0], blocks.designs[0])
        with self.run.engine.progress.stage("Fitting", len(settings.stages)) as advance:
            for name in settings.stages:
                blocks = self.attempt_by_name(blocks, name)
                advance()
            for kind in (Wiener, LocalWiener) if settings.holdout.judge else ():
                if kind.name in settings.stages:
                    blocks = self.instead(blocks, levelled, kind)
        return blocks.deepest, baseline

    def match_signals(self, blocks: HeldOutBlocks) -> None:
        """Ends the chain with the signal's decay and level, if those differ from the RMS's."""
        (x,), (design,) = blocks.volumes, blocks.designs
        if Trend.name in self.run.settings.stages:
            decay = SignalDecay.measured(x, design)
            blocks = self._if_unequal(blocks, decay, math.exp(decay.decay / 2))
        level = SignalLevel.measured(blocks.volumes[0], design)
        self._if_unequal(blocks, level, level.scale)

    def _if_unequal(self, blocks: HeldOutBlocks, stage: Stage, factor: float) -> HeldOutBlocks:
        _, tried = blocks.best(lambda *_: [stage])
        if not (decision := judge_signal_level(blocks.scores, tried.scores, factor)).kept:
            return blocks
        self.stages.append(JudgedStage(stage, decision))
        return tried

    def attempt_by_name(self, blocks: HeldOutBlocks, name: str) -> HeldOutBlocks:
        """Attempts one of `STAGES`. It must add to what a later one that it imitates would do."""
        candidates = partial(STAGES[name].candidates, run=self.run)
        if _IMITATED.get(name) not in self.run.settings.stages:
            return self.attempt(blocks, candidates)
        later = partial(STAGES[_IMITATED[name]].candidates, run=self.run)
        return replace(self.attempt(replace(blocks, then=later), candidates), then=None)

    def attempt(
        self, blocks: HeldOutBlocks, candidates: Candidates, least: float | None = None
    ) -> HeldOutBlocks:
        """Applies the best of `candidates`, if it gains `least` or else what any stage must."""
        holdout, (stage, tried) = self.run.settings.holdout, blocks.best(candidates)
        least = holdout.min_gain if least is None else least
        least += blocks.gain_by_mixing if stage.mixes else 0
        # A trend must beat the best single factor, or one end would have nothing to gain.
        rival = blocks.best(lambda *_: [Gain()])[1] if stage.extrapolates else blocks
        decision = judge_stage(
            rival.scores, tried.scores, least if holdout.judge else None, stage.extrapolates
        )
        if self.run.settings.measures_only:
            decision = replace(decision, share=0.0, reason="set")
        elif isinstance(stage, Gain):
            decision = judge_level(decision, stage.scale)
        self.stages.append(JudgedStage(stage, decision))
        return tried if decision.kept else blocks

    def instead(
        self, blocks: HeldOutBlocks, levelled: HeldOutBlocks, kind: type[Wiener] | type[LocalWiener]
    ) -> HeldOutBlocks:
        """Puts a plain Wiener filter in place of all stages after the gain, if it does better."""
        stage, tried = levelled.best(lambda x, design: [kind.classical(x, design)])
        if not judge_stage(blocks.scores, tried.scores, self.run.settings.holdout.min_gain).kept:
            return blocks
        self.fallback = True
        self.stages[1:] = [
            JudgedStage(earlier.stage, replace(earlier.decision, share=0.0, reason="gains little"))
            for earlier in self.stages[1:]
        ]
        decision = judge_stage(levelled.scores, tried.scores, None)
        self.stages.append(JudgedStage(stage, replace(decision, share=1.0, reason="helps")))
        return tried

    def learn(
        self, blocks: HeldOutBlocks, tracker: Tracker, name: str
    ) -> tuple[HeldOutBlocks, History]:
        """Trains and judges the network. One that shows no promise is abandoned early."""
        settings, (x,), (design,) = self.run.settings, blocks.volumes, blocks.designs
        holdout, (network, data) = settings.holdout, untrained(self.run, x, design)
        mixing = blocks.gain_by_mixing if network.mixes else 0
        abandon_above_loss = None
        if holdout.judge and settings.model.residual:
            data.setup("fit")
            trace, target, mask = (data.validation_windows[:, k].flatten() for k in (0, -2, -1))
            promising = promising_gain(holdout.min_network_gain, mixing)
            abandon_above_loss = (1 - promising) ** 2 * float(
                misfit(trace, target, mask, settings.model.loss)
            )
        history = tracker.fit(name, network.model, data, abandon_above_loss=abandon_above_loss)
        network.model.to(x.device)
        blocks = self.attempt(blocks, lambda *_: [network], holdout.min_network_gain)
        if settings.model.name == "tcn" and settings.finetune.steps:
            self._fine_tune(network, x, design, mixing)
        return blocks, history

    def _fine_tune(self, network: Network, x: Tensor, design: DesignData, mixing: float) -> None:
        settings, holdout = self.run.settings, self.run.settings.holdout
        tuning = FineTuning(
            model=network.model,
            attributes=network.attributes,
            steps=settings.finetune.steps,
            rate=settings.finetune.learning_rate,
            min_gain=holdout.min_network_gain if holdout.judge else None,
            fallback=self.stages[-1].decision.kept,
        )
        least = mixing + holdout.min_network_gain if holdout.judge else None
        for count in (_PROBED_TRACES, _JUDGED_TRACES) if holdout.judge else (_JUDGED_TRACES,):
            without, tuned, base, held_out = tuning.cross_validated(x, design, count)
            before, after = (
                np.array([nrms(traces, base, held_out)]) for traces in (without, tuned)
            )
            decision = judge_stage(before, after, least)
            if decision.gain < promising_gain(holdout.min_network_gain, mixing):
                break
        self.stages.append(JudgedStage(tuning, decision))


def _sample(run: Run[Any], pair: Pair) -> HeldOutBlocks:
    """The monitor and its designs, as (patch, inline, crossline, sample), around the window."""
    rows, margin = pair.design.rows, math.ceil(_MARGIN_PERIODS * pair.period)
    crop = slice(max(rows.start - margin, 0), min(rows.stop + margin, len(pair.times)))
    regions = _patches(pair.design.area, run.settings.sample_size // (crop.stop - crop.start))
    x = torch.stack([pair.tensor(pair.monitor.read(region)[..., crop]) for region in regions])
    run.engine.memory_needed = max(run.engine.memory_needed, 4 * _FLOATS_A_SAMPLE * x.numel())
    design, holdout = (
        DesignData.stacked([pair.design_data(region, crop) for region in regions]),
        run.settings.holdout,
    )
    if not (holdout.judge and holdout.share):
        return HeldOutBlocks([design], [x])
    whole = torch.stack([pair.mask(pair.design.whole, region)[..., crop] for region in regions])
    guard = round(run.in_samples("holdout.guard", holdout.guard, pair.period))
    return HeldOutBlocks.on_blocks(x, design, whole, holdout.share, guard)


def _patches(area: np.ndarray, traces: int) -> list[Region]:
    """Returns all of the mask `area` if it has at most `traces`, or else patches of it."""
    used = [np.flatnonzero(area.any(axis=1 - axis)) for axis in (0, 1)]
    rows, columns = (slice(int(lines[0]), int(lines[-1]) + 1) for lines in used)
    box = area[rows, columns]
    if box.size <= traces:
        return [(rows, columns)]
    height = min(len(box), max(math.isqrt(_PATCH_TRACES), _PATCH_TRACES // box.shape[1]))
    sampler = WindowSampler.covering((*box.shape, 1), (height, _PATCH_TRACES // height, 1), traces)
    centres = sampler.draw(trace_spans(box), seed=0).positions[:, 1:3]
    # The patches are stacked, so one at an edge is moved inward to keep its size.
    size = np.minimum(sampler.window[:2], box.shape)
    corners = (centres - size // 2).clip(0, box.shape - size) + np.array(
        [rows.start, columns.start]
    )
    return [(slice(i, i + size[0]), slice(j, j + size[1])) for i, j in sorted(corners.tolist())]


def _model_name(run: Run[Any], number: int) -> str:
    several = len(run.checkpoint.fitted["names"]) > 1
    return f"{run.settings.model.name}{f'_{number + 1}' if several else ''}"


def _stored(judged: JudgedStage) -> dict[str, Any]:
    stage, decision = judged.stage, judged.decision
    numbers = {
        key: getattr(decision, key)
        for key in ("kept", "before", "after", "gain", "error", "reason")
    }
    values = {key: value for key, value in vars(stage).items() if key != "model"}
    return {"stage": stage.name, **numbers, "values": values}


def _loaded_decision(entry: dict[str, Any]) -> Decision:
    """Format 1 stored no gain or error, and the first release of format 2 no reason."""
    before, after, kept = entry["before"], entry["after"], entry["kept"]
    gain, error = entry.get("gain", 1 - after / max(before, 1e-30)), entry.get("error", 0.0)
    reason = entry.get("reason", "helps" if kept else "gains little")
    return Decision(before, after, gain, error, "share", float(kept), reason)


def load_chain(run: Run[Any], number: int) -> Chain:
    """Reads the chain of the pair of this `number` from the checkpoint of `run`.

    A run that has just fitted it comes through here too, so `infer` applies the very same
    operators.
    """
    stored, stages = run.checkpoint.fitted["chains"][number], []
    kinds: dict[str, type[Stage]] = STAGES | {
        kind.name: kind for kind in (Network, FineTuning, SignalDecay, SignalLevel)
    }
    for entry in stored["decisions"]:
        kind, values = kinds[entry["stage"]], dict(entry["values"])
        if issubclass(kind, Network):
            name = _model_name(run, number)
            values["model"] = stored_model(
                run.settings.network, Equalizer, run.checkpoint, name, run.engine.device
            )
        stages.append(JudgedStage(kind(**values), _loaded_decision(entry)))
    return Chain(stages, Wiener(**stored["baseline"]), stored.get("fallback", False))
