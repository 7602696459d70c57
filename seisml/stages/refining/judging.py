"""Puts the classical flow and the network through their trials."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.cutting import Windows
from seisml.ops.nodes import ratio
from seisml.ops.positioning import sideways_powers
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.stacking import mean_stack, total
from seisml.ops.trials import Flow
from seisml.qc.training import History
from seisml.qc.trials import TrialSums
from seisml.stages.run import Run

if TYPE_CHECKING:
    from seisml.models.refiner import Refiner

_EDGE = 4


@dataclass(frozen=True)
class Adapted:
    """`changed` is false while `model` has the shipped weights."""

    model: Refiner
    changed: bool
    history: History = field(default_factory=dict)


@dataclass(frozen=True)
class Trials:
    """`sums` is None if no trial could be made. `trust` is the share of the network to apply."""

    sums: TrialSums | None = None
    network: Adapted | None = None
    trust: float = 0.0

    @property
    def model(self) -> Refiner | None:
        return self.network.model if self.network else None

    @property
    def history(self) -> History:
        return self.network.history if self.network else {}

    @property
    def objective(self) -> float | None:
        """The held-out targets' misfit, as a share of their power."""
        return self.sums.misfit(self.trust) if self.sums else None


def judged(
    run: Run[Any],
    flow: Flow,
    data: Windows | None,
    network: Adapted | None,
    trust: float | None,
) -> Trials:
    """`trust` is the user's choice. Without one, or any trial, the network is not applied."""
    sums = _all_trials(run, flow, data, network.model if network else None) if data else None
    if not network:
        return Trials(sums)
    return Trials(sums, network, (sums.trust if sums else 0.0) if trust is None else trust)


def _all_trials(run: Run[Any], flow: Flow, data: Windows, model: Refiner | None) -> TrialSums:
    """The network is tried on the held-out windows alone, or on the only one of a tiny survey."""
    data.setup()
    held = max(len(data.validation_windows), 1)
    windows = [*data.validation_windows, *data.training_windows]

    @torch.no_grad()
    def all_sums() -> list[np.ndarray]:
        with run.engine.progress.stage("Judging", len(windows)) as advance:
            rows = []
            for number, window in enumerate(windows):
                rows.append(_sums(flow, window.contiguous(), model if number < held else None))
                advance()
        return [torch.stack(own).cpu().numpy() for own in zip(*rows, strict=True)]

    def sideways() -> float:
        if len(windows[0]) == 1:
            return 0.0
        explained, whole = total(sideways_powers(own.contiguous(), flow.period) for own in windows)
        return float(ratio(explained, whole))

    plain, weighted, pairs = run.engine.journal.once(all_sums)
    if not model:
        return TrialSums(plain, weighted, pairs, 0)
    return TrialSums(plain, weighted, pairs, held, run.engine.journal.once(sideways))


def _sums(flow: Flow, window: Tensor, model: Refiner | None) -> tuple[Tensor, Tensor, Tensor]:
    """See `TrialSums`."""
    taper, plain, weighted = _taper(window[0]), [], []
    for number in range(flow.trials(window)):
        classical, target, live, precision = flow.trial(window, number)
        mean = mean_stack(classical.stacks, (classical.shares > 0).float())
        change = model.correction(classical) if model else torch.zeros_like(target)
        rows = torch.stack([target, mean, classical.weighted, classical.filtered, change]).flatten(
            1
        )
        plain.append(_products(rows, live * taper))
        weighted.append(_products(rows, precision * taper))
    masks = span_mask(live_spans(window), window.shape[-1])
    pairs = [_products(own.flatten(1), taper) for own in (window, masks)]
    return torch.stack(plain), torch.stack(weighted), torch.stack(pairs)


def _products(rows: Tensor, weights: Tensor) -> Tensor:
    rows = rows.double()
    return (rows * weights.flatten()) @ rows.T


def _taper(like: Tensor) -> Tensor:
    """Filters do worse at a window's edges than they will in the survey, so those count less."""
    ramps = []
    for size in like.shape:
        place = torch.arange(size, device=like.device)
        ramps.append(((torch.minimum(place, size - 1 - place) + 1) / (_EDGE + 1)).clamp(max=1) ** 2)
    return ramps[0][:, None, None] * ramps[1][:, None] * ramps[2]
