"""Fits the estimators of the 4D change, chooses between them, and calibrates the one chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from seisml.data.changes import ChangeDataModule, Examples, example_rows
from seisml.kernels.tables import table
from seisml.models.change_estimator import Calibration, ChangeEstimator, ChangeRegression
from seisml.models.change_network import ChangeNetwork, change_losses
from seisml.ops.change import SmoothingFilterBank
from seisml.ops.regression import logistic
from seisml.qc.training import History
from seisml.stages.run import Run
from seisml.stages.validation import UNTESTED, Decision, judge_estimator
from seisml.synthetic.changes import KINDS, UNSEEN
from seisml.training.tracker import Tracker

_FEWEST_WINDOWS, _FEWEST_SAMPLES, _FEWEST_PERIODS = 3, 20_000, 4
"""A network is trained only on so many windows, live samples and periods a trace, or more. Chosen
by hand: with less it would learn the noise by heart."""
_CLASSICAL_SHARE = 0.2
"""The share of a network's examples that the classical regression, with fewer weights, needs."""
_TESTED_SAMPLES, _TRIALS = 6_000_000, 4
"""The samples to which new changes are added to test the probability, and the trials that share
them. A quarter of those changes are of kinds that were left out of training."""
_LEAST_SLOPE = 0.5
"""The least factor by which the calibration may scale the logarithm of the odds."""
_WEAK = 1.0, 3.0
"""The range of a weak change's RMS, in units of the noise's."""
_KEPT, _MOST_RESTORING = 0.9, 1.6
"""Weak changes are raised to this share of their amplitude, by at most this factor. Chosen by hand:
the noise that is left rises with them."""
_BINS, _SIZES = 5, np.geomspace(0.5, 16, 16)
"""The report's ranges of probability, and of a change's RMS over the noise's."""


@dataclass(frozen=True)
class Detector:
    """The estimator that is applied to a survey.

    Args:
        estimator: The network, or the classical regression.
        calibration: What turns its outputs into true probabilities and amplitudes.
        decision: How the network did against the regression, if there was a network.
        tests: What changes that were added to held-out noise show of it, for the report.
    """

    estimator: ChangeEstimator
    calibration: Calibration
    decision: Decision
    tests: dict[str, Any]

    @property
    def method(self) -> str:
        """The report's name for the estimator."""
        return "learned" if self.decision.kept else "classical"


def has_enough_data(data: ChangeDataModule, period: float) -> bool:
    """Returns whether `data` holds enough noise to train on, for a `period` in samples."""
    windows = data.training_windows
    if len(windows) + len(data.validation_windows) < _FEWEST_WINDOWS:
        return False
    live = windows[:, 1] != 0
    length = float(live.sum() / live.any(dim=-1).sum().clamp(min=1))
    return int(live.sum()) >= _FEWEST_SAMPLES and length >= _FEWEST_PERIODS * period


def train_network(
    run: Run[Any], tracker: Tracker, name: str, data: ChangeDataModule, bank: SmoothingFilterBank
) -> History:
    """Trains the change network into the checkpoint, and returns its losses.

    Args:
        run: Gives the seed and the number of epochs.
        tracker: Trains and logs.
        name: The network's name in the checkpoint.
        data: Windows of the survey's noise.
        bank: Gives the dominant period, and whether the survey is a line.
    """
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(run.settings.seed)
        network = ChangeNetwork(bank.period, bank.is_line)
    run.checkpoint.fitted["aligned_change"] = True
    epochs = min(run.settings.change.epochs, tracker.trainer.max_epochs)
    history = tracker.fit(name, network, data, epochs, epochs)
    del network
    data.forget_training()
    return history


@torch.no_grad()
def best_detector(
    run: Run[Any], network: ChangeNetwork | None, data: ChangeDataModule, bank: SmoothingFilterBank
) -> Detector:
    """Returns the network if it beats the classical estimator on held-out noise, or else that.

    Args:
        run: Gives the seed, and the share of all samples that is assumed to have changed.
        network: The trained network, if there is one.
        data: Windows of the survey's noise.
        bank: Makes the features.
    """
    share, assumed = 1.0 if network else _CLASSICAL_SHARE, run.settings.change.share
    regression = ChangeRegression(bank, Examples.unpacked(data.rows(False, _CLASSICAL_SHARE), bank))
    held = Examples.unpacked(data.rows(True, share), bank)
    data.forget_rows()
    outputs, decision = {"classical": regression.outputs(held.features)}, UNTESTED
    if network:
        outputs["learned"] = network.outputs(held.features)
        decision = judge_estimator(*(change_losses(found, held) for found in outputs.values()))
        # A network of an earlier release learned other kinds of change, so these cannot judge it.
        if not run.checkpoint.fitted.get("aligned_change"):
            decision = replace(decision, share=1.0, reason="set")
    estimator = network if network and decision.kept else regression
    chosen = outputs["learned" if decision.kept else "classical"]
    calibration = _calibration(chosen, held, assumed)
    samples, kinds = share * _TESTED_SAMPLES / _TRIALS, (*KINDS, *UNSEEN * 2)
    rows = (
        example_rows(bank, data.held_out_windows, samples, run.settings.seed + 2 + k, kinds)
        for k in range(_TRIALS)
    )
    tried = [Examples.unpacked(trial, bank) for trial in rows]
    given = [
        calibration.probability(estimator.outputs(t.features)[:, 0], t.features) for t in tried
    ]
    tests = {
        "signal_db": {name: _signal_db(found, held) for name, found in outputs.items()},
        "calibration": _reliability(given, tried, assumed),
        "weakest": _weakest(calibration.probability(chosen[:, 0], held.features), held),
    }
    return Detector(estimator, calibration, decision, tests)


def _calibration(outputs: Tensor, examples: Examples, share: float) -> Calibration:
    terms = Calibration.terms(outputs[:, 0], examples.features)
    fit = examples.changed, examples.weights(share)
    slope, bend, loudness, _ = logistic(terms, *fit).tolist()
    # One real change in the design window would flatten the slope. The curve must also rise.
    slope = max(slope, _LEAST_SLOPE)
    factors = slope, max(bend, -slope), max(loudness, 0)
    offset = float(logistic(terms[:, :0], *fit, terms @ table(factors, terms.device)))
    return Calibration(offset, _restoring(outputs, examples), *factors)


def _restoring(outputs: Tensor, examples: Examples) -> float:
    weak = examples.change * (examples.size > _WEAK[0]) * (examples.size < _WEAK[1])
    kept = ((outputs[:, 1:] * examples.parts).sum(dim=1) * weak).sum() / (
        weak.square().sum() + 1e-9
    )
    return float((_KEPT / kept.clamp(min=0.1)).clamp(1, _MOST_RESTORING))


def _signal_db(outputs: Tensor, examples: Examples) -> float:
    error = (outputs[:, 1:] * examples.parts).sum(dim=1) - examples.change
    signal, lost = (
        (examples.error_weights * values.square()).sum() for values in (examples.change, error)
    )
    return 10 * math.log10(float((signal + 1e-9) / (lost + 1e-9)))


def _reliability(
    probabilities: Sequence[Tensor], trials: Sequence[Examples], share: float
) -> list[dict[str, float]]:
    """For ranges of the probability: its mean, and the share of those samples that has changed.

    The samples of one body err together, so the error is taken from the scatter of the `trials`.
    """
    sums = np.zeros((4, len(trials), _BINS))
    for number, (values, examples) in enumerate(zip(probabilities, trials, strict=True)):
        given, changed, weights = (
            v.cpu().numpy() for v in (values, examples.changed, examples.weights(share))
        )
        bins = np.minimum((given * _BINS).astype(int), _BINS - 1)
        columns = weights, weights * given, weights * changed, None
        sums[:, number] = [np.bincount(bins, column, _BINS) for column in columns]
    weight, given, changed, count = sums.sum(axis=1)
    off = sums[2] - sums[0] * changed / weight.clip(1e-9)
    error = np.sqrt(np.square(off).sum(axis=0) * len(trials) / (len(trials) - 1))
    return [
        {
            "probability": float(given[k] / weight[k]),
            "changed": float(changed[k] / weight[k]),
            "error": float(error[k] / weight[k]),
            "samples": int(count[k]),
        }
        for k in np.flatnonzero(weight)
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
