"""Fits what turns the powers of a difference into a change and its probability, and tests it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.changes import ChangeDataModule, Examples, example_rows
from seisml.models.change_network import ChangeNetwork, change_losses, error_weights
from seisml.models.chunks import in_chunks
from seisml.ops.change import Bank
from seisml.ops.regression import least_squares, logistic
from seisml.qc.training import History
from seisml.stages.run import Run
from seisml.synthetic.changes import UNSEEN
from seisml.training.tracker import Tracker

_FEWEST_WINDOWS, _FEWEST_SAMPLES, _FEWEST_PERIODS = 3, 20_000, 4
_CLASSICAL_SHARE, _CLASSICAL_ROWS, _TESTED_SAMPLES, _CHUNK = 0.2, 60_000, 6_000_000, 1 << 13
_WEAK, _KEPT, _MOST_RESTORING = (1.0, 3.0), 0.9, 1.6
_BINS, _SIZES = 5, np.geomspace(0.5, 16, 16)


@dataclass(frozen=True)
class Detector:
    """`outputs` is as `ChangeNetwork`, and `offset` turns its logits into true ones.

    Least squares dims a weak change by the share that is in doubt, and `restoring` makes up for
    most of that. `tests` holds what changes that were added to held-out noise show of it.
    """

    method: str
    outputs: Callable[[Tensor], Tensor]
    offset: float
    restoring: float
    tests: dict[str, Any] = field(default_factory=dict)

    @torch.no_grad()
    def __call__(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """(..., feature) to the probabilities, and (..., part) factors."""
        rows = in_chunks(self.outputs, features.flatten(0, -2), size=_CHUNK)
        outputs = rows.view(*features.shape[:-1], -1)
        return torch.sigmoid(outputs[..., 0] + self.offset), outputs[..., 1:]


def can_teach(data: ChangeDataModule, period: float) -> bool:
    windows = data.training_windows
    if len(windows) + len(data.validation_windows) < _FEWEST_WINDOWS:
        return False
    live = windows[:, 1] != 0
    length = float(live.sum() / live.any(dim=-1).sum().clamp(min=1))
    return int(live.sum()) >= _FEWEST_SAMPLES and length >= _FEWEST_PERIODS * period


def train_network(
    run: Run[Any], tracker: Tracker, name: str, data: ChangeDataModule, bank: Bank
) -> History:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(run.settings.seed)
        network = ChangeNetwork(bank.period, bank.is_line)
    epochs = min(run.settings.change.epochs, tracker.trainer.max_epochs)
    history = tracker.fit(name, network, data, epochs, epochs)
    del network
    data.forget_training()
    return history


@torch.no_grad()
def best_detector(
    run: Run[Any], network: ChangeNetwork | None, data: ChangeDataModule, bank: Bank
) -> Detector:
    """The network if it beats the classical estimate on held-out noise, and otherwise that."""
    share = 1.0 if network else _CLASSICAL_SHARE
    classical = _classical(Examples.unpacked(data.rows(False, _CLASSICAL_SHARE), bank))
    held = Examples.unpacked(data.rows(True, share), bank)
    data.forget_rows()
    rivals: dict[str, Callable[[Tensor], Tensor]] = {"classical": classical}
    rivals |= {"learned": network} if network else {}
    outputs = {name: in_chunks(own, held.features, size=_CHUNK) for name, own in rivals.items()}
    method = min(outputs, key=lambda name: float(change_losses(outputs[name], held).mean()))
    assumed = run.settings.change.share
    # Only the constant is fitted: one real change in the design window would flatten a slope.
    logits, nothing = outputs[method][:, 0], outputs[method][:, :0]
    offset = float(logistic(nothing, held.changed, held.weights(assumed), logits))
    detector = Detector(method, rivals[method], offset, _restoring(outputs[method], held))

    samples = share * _TESTED_SAMPLES
    rows = example_rows(bank, data.held_out_windows, samples, run.settings.seed + 2, UNSEEN)
    unseen = Examples.unpacked(rows, bank)
    detector.tests.update(
        signal_db={name: _signal_db(own, held) for name, own in outputs.items()},
        calibration=_reliability(detector(unseen.features)[0], unseen, assumed),
        weakest=_weakest(detector(held.features)[0], held),
    )
    return detector


def _classical(examples: Examples) -> Callable[[Tensor], Tensor]:
    """A logistic regression on the powers, and its probability times one sum of the copies."""
    some = Examples(*(own[:: len(own) // _CLASSICAL_ROWS + 1] for own in examples))
    odds = logistic(some.features, some.changed, torch.ones_like(some.size))

    def logits(features: Tensor) -> Tensor:
        return features @ odds[:-1, None] + odds[-1]

    opened = torch.sigmoid(logits(some.features)) * some.parts
    factors = least_squares(opened, some.change, error_weights(some))
    return lambda features: torch.cat(
        [own := logits(features), torch.sigmoid(own) * factors], dim=1
    )


def _restoring(outputs: Tensor, examples: Examples) -> float:
    weak = examples.change * (examples.size > _WEAK[0]) * (examples.size < _WEAK[1])
    kept = ((outputs[:, 1:] * examples.parts).sum(dim=1) * weak).sum() / (
        weak.square().sum() + 1e-9
    )
    return float((_KEPT / kept.clamp(min=0.1)).clamp(1, _MOST_RESTORING))


def _signal_db(outputs: Tensor, examples: Examples) -> float:
    error = (outputs[:, 1:] * examples.parts).sum(dim=1) - examples.change
    signal, lost = (
        (error_weights(examples) * own.square()).sum() for own in (examples.change, error)
    )
    return 10 * math.log10(float((signal + 1e-9) / (lost + 1e-9)))


def _reliability(probabilities: Tensor, examples: Examples, share: float) -> list[dict[str, float]]:
    """For ranges of the probability: its mean, and the share of those samples that has changed."""
    given, changed, weights = (
        v.cpu().numpy() for v in (probabilities, examples.changed, examples.weights(share))
    )
    bins = np.minimum((given * _BINS).astype(int), _BINS - 1)
    return [
        {
            "probability": float(np.average(given[own], weights=weights[own])),
            "changed": float(np.average(changed[own], weights=weights[own])),
            "samples": int(own.sum()),
        }
        for k in range(_BINS)
        if weights[own := bins == k].sum() > 0
    ]


def _weakest(probabilities: Tensor, examples: Examples) -> float | None:
    """The RMS, over the noise's, from which on half of a change's samples are found."""
    found, bins = (
        probabilities.cpu().numpy() > 0.5,
        np.digitize(examples.size.cpu().numpy(), _SIZES),
    )
    for k, size in enumerate(np.sqrt(_SIZES[:-1] * _SIZES[1:]), start=1):
        if (bins == k).any() and found[bins == k].mean() >= 0.5:
            return float(size)
    return None
