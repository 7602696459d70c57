"""Judges a stage on several held-out blocks, with the stage fitted anew without each."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from seisml.ops.matching import (
    add_filtered,
    lagged,
    neighbour_differences,
    normal_equations,
    nrms,
    power,
    solve_damped,
)
from seisml.ops.nodes import local_sum, ratio
from seisml.ops.stacking import total
from seisml.stages.matching.operators import Stage
from seisml.stages.matching.pair import Scene

Candidates = Callable[[Tensor, Scene], Iterable[Stage]]
_MIXES, _ERRORS, _NEARLY = 1.5, 0.5, 1.01
_AT_ENDS = 6
"""Times the least gain. In strong noise, chance gives a trend of 2 dB a gain of 1% at each end."""


@dataclass(frozen=True)
class Trial:
    """The monitor so far, as each of `scenes` has made it. The first holds out the deepest block,
    and its stages are the ones that are applied."""

    scenes: Sequence[Scene]
    volumes: Sequence[Tensor]

    @classmethod
    def on_blocks(cls, x: Tensor, scene: Scene, whole: Tensor, share: float, guard: int) -> "Trial":
        """Also holds out the top and the middle `share` of the design window `whole`."""
        ranks, scenes = ratio(whole.cumsum(dim=-1), whole.sum(dim=-1, keepdim=True)), [scene]
        for first in (0, (1 - share) / 2):
            held = whole * (ranks > first) * (ranks <= first + share)
            scenes.append(
                replace(scene, held_out=held, training=whole * (local_sum(held, 0, guard) == 0))
            )
        return cls(scenes, [x] * len(scenes))

    @property
    def deepest(self) -> "Trial":
        return Trial(self.scenes[:1], self.volumes[:1])

    @cached_property
    def scores(self) -> np.ndarray:
        return np.array([_score(x, own) for x, own in zip(self.volumes, self.scenes, strict=True)])

    def best(self, candidates: Candidates) -> tuple[Stage, "Trial"]:
        """Mixing traces lowers the NRMS in noise without matching anything. So a stage that can mix
        them must gain clearly more than a plain mix does."""
        stages, scores = [], []
        for x, scene in zip(self.volumes, self.scenes, strict=True):
            tried = (_tried(own, x, scene) for own in candidates(x, scene))
            found = [(stage, _score(result, scene)) for stage, result in tried]
            stages.append([stage for stage, _ in found])
            scores.append([score for _, score in found])
        left = (np.array(scores) / self.scores[:, None].clip(1e-30)).mean(axis=0)
        mixes = np.array([stage.mixes for stage in stages[0]])
        if mixes.any() and not mixes.all():
            plain = int(np.where(mixes, np.inf, left).argmin())
            rival = self._after([own[plain] for own in stages]) if left[plain] < 1 else self
            fair = min(left[plain], 1) * (1 - rival.gain_by_mixing)
            left[mixes & (left > fair)] = np.inf
        # Terms that follow time or dip can fit the upper blocks and fail below the window.
        deepest = np.where(np.isfinite(left), scores[0], np.inf)
        chosen = int(np.where(deepest > _NEARLY * deepest.min(), np.inf, left).argmin())
        return stages[0][chosen], self._after([own[chosen] for own in stages])

    @cached_property
    def gain_by_mixing(self) -> float:
        """The share of the NRMS that a stage may owe to mixing each trace with its neighbours."""
        mixed = []
        for x, scene in zip(self.volumes, self.scenes, strict=True):
            bend = total([torch.zeros_like(x), *neighbour_differences(x, scene.live, scene.axes)])
            columns = lagged(bend, 2, max(1, round(scene.period / 8)))
            equations = normal_equations(columns, scene.base - x, scene.training, pooled=True)
            result = add_filtered(x, columns, solve_damped(equations, 1e-3))
            mixed.append(result * _scale(result, scene))
        return _MIXES * max(Trial(self.scenes, mixed).gain_over(self)[0], 0)

    def gain_over(self, earlier: "Trial") -> tuple[float, float]:
        """The mean share by which the NRMS fell, and its standard error."""
        gains = 1 - self.scores / earlier.scores.clip(1e-30)
        return float(gains.mean()), float(gains.std() / math.sqrt(max(len(gains) - 1, 1)))

    def beats(self, earlier: "Trial", least: float, at_both_ends: bool = False) -> bool:
        """A trend leaves the middle block as it is, so a real one also has a large spread."""
        if at_both_ends:
            return bool((self.scores < (1 - _AT_ENDS * least) * earlier.scores)[:2].all())
        gain, error = self.gain_over(earlier)
        return gain - _ERRORS * error > least

    def _after(self, stages: Sequence[Stage]) -> "Trial":
        each = zip(stages, self.volumes, self.scenes, strict=True)
        return Trial(self.scenes, [stage(x, scene) for stage, x, scene in each])


def _score(x: Tensor, scene: Scene) -> float:
    return nrms(x, scene.base, scene.held_out)


def _scale(x: Tensor, scene: Scene) -> float:
    wanted, own = (float(power(v, scene.training).sum()) for v in (scene.base, x))
    return math.sqrt(wanted / own) if own else 1.0


def _tried(stage: Stage, x: Tensor, scene: Scene) -> tuple[Stage, Tensor]:
    result = stage(x, scene)
    if stage.shrinks:
        stage = replace(stage, scale=_scale(result, scene))
        result *= stage.scale
    return stage, result
