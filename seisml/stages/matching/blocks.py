"""Scores a stage on several held-out blocks, with the stage fitted anew without each."""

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
from seisml.stages.matching.pair import DesignData
from seisml.stages.matching.stage import Stage
from seisml.stages.validation import best_candidate, drifts_by_chance, mixing_allowance

Candidates = Callable[[Tensor, DesignData], Iterable[Stage]]


@dataclass(frozen=True)
class HeldOutBlocks:
    """A sample of the monitor, matched so far in several ways that each hold out another block.

    Args:
        designs: The design data of each way. The first holds out the deepest block, and its stages
            are the ones that are applied.
        volumes: The monitor after the stages of each way, as (patch, inline, crossline, sample).
        then: Gives the candidates of a later stage, of which the first is applied for the scores
            alone. An earlier stage then earns nothing for doing that one's work.
    """

    designs: Sequence[DesignData]
    volumes: Sequence[Tensor]
    then: Candidates | None = None

    @classmethod
    def on_blocks(
        cls, x: Tensor, design: DesignData, whole: Tensor, share: float, guard: int
    ) -> "HeldOutBlocks":
        """Holds out the top and the middle of the design window, as well as its deepest part.

        Args:
            x: (patch, inline, crossline, sample), the monitor.
            design: The design data, which holds out the deepest part.
            whole: Shaped like `x`, 1 in the design window.
            share: The share of the window in each block.
            guard: The samples between a block and those that are fitted.
        """
        ranks, designs = ratio(whole.cumsum(dim=-1), whole.sum(dim=-1, keepdim=True)), [design]
        for first in (0, (1 - share) / 2):
            held = whole * (ranks > first) * (ranks <= first + share)
            training = design.sound * (local_sum(held, 0, guard) == 0)
            designs.append(replace(design, held_out=held * design.sound, training=training))
        return cls(designs, [x] * len(designs))

    @property
    def deepest(self) -> "HeldOutBlocks":
        """The first way alone, whose stages are applied."""
        return HeldOutBlocks(self.designs[:1], self.volumes[:1])

    @cached_property
    def scores(self) -> np.ndarray:
        """The held-out NRMS of each way, in percent."""
        return np.array([*map(self._score, self.volumes, self.designs)])

    def _score(self, x: Tensor, design: DesignData) -> float:
        if self.then:
            _, x = _tried(next(iter(self.then(x, design))), x, design)
        return nrms(x, design.base, design.held_out)

    def best(self, candidates: Candidates) -> tuple[Stage, "HeldOutBlocks"]:
        """Fits the `candidates` in each way, and returns the best with the blocks after it.

        Mixing traces lowers the NRMS in noise without matching anything. So a stage that can mix
        them must gain clearly more than a plain mix does.
        """
        stages, scores = [], []
        for x, design in zip(self.volumes, self.designs, strict=True):
            tried = (_tried(stage, x, design) for stage in candidates(x, design))
            found = [(stage, self._score(result, design)) for stage, result in tried]
            stages.append([stage for stage, _ in found])
            scores.append([score for _, score in found])
        left = (np.array(scores) / self.scores[:, None].clip(1e-30)).mean(axis=0)
        drifts = np.array([stage.drifts for stage in stages[0]])
        left[drifts_by_chance(np.array(scores), left, drifts)] = np.inf
        mixes = np.array([stage.mixes for stage in stages[0]])
        if mixes.any() and not mixes.all():
            plain = int(np.where(mixes, np.inf, left).argmin())
            rival = (
                self._after([tried_stages[plain] for tried_stages in stages])
                if left[plain] < 1
                else self
            )
            fair = min(left[plain], 1) * (1 - rival.gain_by_mixing)
            left[mixes & (left > fair)] = np.inf
        chosen = best_candidate(left, np.array(scores[0]))
        return stages[0][chosen], self._after([tried_stages[chosen] for tried_stages in stages])

    @cached_property
    def gain_by_mixing(self) -> float:
        """The share of the NRMS that a stage may owe to mixing each trace with its neighbours."""
        mixed = []
        for x, design in zip(self.volumes, self.designs, strict=True):
            bend = total([torch.zeros_like(x), *neighbour_differences(x, design.live, design.axes)])
            columns = lagged(bend, 2, max(1, round(design.period / 8)))
            equations = normal_equations(columns, design.base - x, design.training, pooled=True)
            result = add_filtered(x, columns, solve_damped(equations, 1e-3))
            mixed.append(result * _scale(result, design))
        return mixing_allowance(self.scores, replace(self, volumes=mixed).scores)

    def _after(self, stages: Sequence[Stage]) -> "HeldOutBlocks":
        each = zip(stages, self.volumes, self.designs, strict=True)
        return replace(self, volumes=[stage(x, design) for stage, x, design in each])


def _scale(x: Tensor, design: DesignData) -> float:
    wanted, found = (float(power(v, design.training).sum()) for v in (design.base, x))
    return math.sqrt(wanted / found) if found else 1.0


def _tried(stage: Stage, x: Tensor, design: DesignData) -> tuple[Stage, Tensor]:
    result = stage(x, design)
    if stage.shrinks:
        stage = replace(stage, scale=_scale(result, design))
        result *= stage.scale
    return stage, result
