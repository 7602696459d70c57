"""Tries the thresholds that were chosen by hand on generated surveys that had no part in that.

Each is halved and doubled. One that suits only the examples it was set on does clearly worse here
than one of its neighbours. Give the names of some tables to print only those.
"""

import functools
import importlib
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from scipy import ndimage
from timing import exit_code, print_table

import seisml
from seisml.data.generated import classical_flow
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.scores import nrms_percent, true_snr_db
from seisml.synthetic.timelapse import time_lapse_survey
from seisml.synthetic.varied.canvas import Canvas
from seisml.synthetic.varied.distortions import ghosted, mispositioning
from seisml.synthetic.varied.surveys import damaged, random_survey

FIRST_SEED = 5_000_000
"""Far beyond those of the tests, of the other benchmarks and of the shipped network."""
QUIET = {"progress": False, "pictures": False, "overwrite": True}
MATCHING = QUIET | {"preset": "classical", "change": {"method": "none"}}


def varied(title, constants, score, slack, lower_is_better=False):
    """Prints `score()` with each constant at two other values. None may gain over `slack`."""
    usual, sign = score(), -1 if lower_is_better else 1
    rows, targets = [("Constant", "Values", "Lower", "As it is", "Higher")], {}
    for name, values in constants.items():
        path, _, attribute = f"seisml.{name}".rpartition(".")
        module, scores = importlib.import_module(path), []
        value = getattr(module, attribute)
        values = values or (value / 2, value * 2)
        for other in values:
            with mock.patch.object(module, attribute, other):
                scores.append(score())
        shown = f"{values[0]:g}, {value:g}, {values[1]:g}"
        rows.append((attribute, shown, *(f"{s:.2f}" for s in (scores[0], usual, scores[1]))))
        targets[f"{name} holds on other surveys"] = max(sign * (s - usual) for s in scores) <= slack
    print_table(title, rows)
    return targets


def stacking(_folder):
    counts = (2, 3, 4, 5) * 6
    surveys = [random_survey(FIRST_SEED + k, (40, 48, 128), n) for k, n in enumerate(counts)]

    def score():
        results = (classical_flow(torch.from_numpy(s.stacks).contiguous())[0] for s in surveys)
        pairs = zip(surveys, results, strict=True)
        return np.mean([true_snr_db(survey.truth, result.filtered) for survey, result in pairs])

    names = ["disagreement._LEAST_RADIUS", "disagreement._RADIUS_A_LENGTH", "disagreement._CHANCE"]
    names += [
        f"shift_estimation.joint._{n}" for n in ("WIDE_TRACES", "WIDE_PERIODS", "FITTED_PERIODS")
    ]
    names += ["shift_estimation.joint._WIDE_LAG_COST", "local_spectra._MARGIN"]
    constants = {f"ops.{name}": None for name in names}
    return varied(f"The classical stack's mean SNR in dB, of {len(surveys)}", constants, score, 0.2)


def stacked_snr(folder, surveys):
    """The mean SNR of the classical stack of some (truth, stacks)."""
    settings, found = QUIET | {"preset": "classical", "median": {"radius": 0}}, []
    for truth, stacks in surveys:
        inputs = [seisml.as_volume(stack.astype(np.float32), 4.0) for stack in stacks]
        found.append(true_snr_db(truth, seisml.maz(inputs, folder, **settings).read("stack")))
    return np.mean(found)


def with_damage(number, damage):
    truth = random_survey(FIRST_SEED + 200 + number, (32, 40, 128), 2).truth
    canvas = Canvas.like(np.random.default_rng(number), truth)
    return canvas, truth, damaged(canvas, truth, 4, {"migrated": 0.3, "shifts": 0.05} | damage)


def by_dip(folder):
    kinds = {"dipping": 0.5}, {"footprint": 1.5}, {"dipping": 0.3, "uncorrelated": 0.3}, {}
    surveys = [with_damage(number, kind)[1:] for number, kind in enumerate(kinds * 2)]
    names = "ops.local_spectra._MARGIN_BY_DIP", "ops.local_spectra._EVEN_NOISE"
    constants = dict.fromkeys((*names, "stages.validation._BY_DIP_DB"))
    title = f"The mean SNR in dB with weights by dip, of {len(surveys)}"
    return varied(title, constants, lambda: stacked_snr(folder, surveys), 0.2)


def tie(folder):
    kinds, surveys = ({"mispositioning": 1.0}, {"gains": 1, "wavelets": 1}, {}, {}), []
    for number, kind in enumerate(kinds * 2):
        canvas, truth, stacks = with_damage(number, kind)
        surveys.append((truth, ghosted(canvas, stacks) if number % 4 == 2 else stacks))
    names = "wavelets._STEP", "wavelets._WORST_ERROR", "moves._DAMPING"
    constants = dict.fromkeys(f"ops.tie.{name}" for name in names)
    constants |= dict.fromkeys(f"stages.validation.{n}" for n in ("_MISPOSITIONED", "_BANDS_DB"))
    title = f"The mean SNR in dB after the tie, of {len(surveys)}"
    return varied(title, constants, lambda: stacked_snr(folder, surveys), 0.2)


def network(folder):
    """What the validation makes of the learned stack, and whether the report's range is true."""
    rows = [("Stacks", "Surveys", "Applied", "Mean gain", "Worst", "Truth in the range")]
    settings, targets = QUIET | {"segments": False, "median": {"radius": 0}}, {}
    for name, strength in (("In place", 0), ("Mispositioned", 1.0)):
        gains, shares, covered = [], [], []
        for number, count in enumerate((2, 3, 4, 5) * 4):
            survey = random_survey(FIRST_SEED + 100 + number, (40, 48, 128), count)
            move = mispositioning(
                Canvas.like(np.random.default_rng(number), survey.truth), strength
            )
            stacks = np.stack(
                [move(s, k * np.pi / count) * (s != 0) for k, s in enumerate(survey.stacks)]
            )
            inputs = [seisml.as_volume(stack, 4.0) for stack in stacks]
            classical = seisml.maz(inputs, folder, preset="classical", **settings).read("stack")
            result = seisml.maz(inputs, folder, **settings)
            plain = stacks.sum(axis=0) / np.count_nonzero(stacks, axis=0).clip(1)
            snr = [true_snr_db(survey.truth, v) for v in (plain, classical, result.read("stack"))]
            claimed = result.metrics["estimated_gain_db"]
            gains.append(snr[2] - snr[1])
            shares.append(result.metrics["network"]["trust"])
            covered.append(claimed["low"] <= snr[2] - snr[0] <= claimed["high"])
        figures = f"{np.mean(gains):+.2f}", f"{min(gains):+.2f}"
        rows.append((name, len(gains), np.count_nonzero(shares), *figures, sum(covered)))
        targets[f"{name}: the network costs no survey 0.1 dB"] = min(gains) > -0.1
        targets[f"{name}: the range holds four true gains in five"] = np.mean(covered) >= 0.8
    print_table("The network's gain over the classical stack, in dB", rows)
    return targets


def equalized(folder, base, monitor, last_sample, **settings):
    pair = (seisml.as_volume(volume, 4.0) for volume in (base, monitor))
    window = {"top": 20, "base": 4 * last_sample}
    return seisml.equalize(*pair, folder, window=window, **MATCHING | settings)


def matching(folder):
    """Half of the monitors differ only by noise, where any stage that is kept does harm."""
    cases = []
    for number, noise in enumerate((0.1, 0.3, 0.6, 1.0) * 2):
        earth = Earth((16, 20, 180), seed=FIRST_SEED + number)
        repeat = time_lapse_survey(earth, noise, FIRST_SEED + number)
        noisy = repeat.truth + noise * band_noise(np.random.default_rng(number), earth.shape, 9, 1)
        cases.append((repeat, repeat.monitor if number < 4 else noisy))

    def left(repeat, monitor):
        result = equalized(folder, repeat.base, monitor, repeat.overburden).read("equalized")
        return nrms_percent(*(v[..., repeat.overburden : -9] for v in (repeat.truth, result)))

    constants = dict.fromkeys(("_STANDARD_ERRORS", "_BOTH_ENDS", "_MIXING_MARGIN"))
    constants = {
        f"stages.validation.{k}": v
        for k, v in (constants | {"_NEARLY_BEST": (1.005, 1.02)}).items()
    }
    title = f"The mean NRMS in percent against the truth below the window, of {len(cases)}"
    return varied(title, constants, lambda: np.mean([left(*case) for case in cases]), 1, True)


@functools.cache
def sag(number):
    """A push-down of one to two periods under gas, and for odd numbers a fault in it."""
    rng, shape = np.random.default_rng(FIRST_SEED + number), (4, 120, 220)
    i, j, t = np.indices(shape)
    column, layers = np.exp(-(((j - 60) / rng.uniform(10, 30)) ** 2)), band_noise(rng, shape, 9, 6)
    delay = (rng.uniform(9, 18) * column + 3 * (j > 100) * (number % 2)) * np.clip(
        (t - 110) / 40, 0, 1
    )
    gas = 6 * column * (abs(t - 130) < 20) * band_noise(rng, shape, 9, 3)
    late = ndimage.map_coordinates(layers, [i, j, t - delay], mode="nearest")
    level = rng.uniform(0.6, 1.4)
    base, monitor = (v + level * band_noise(rng, shape, 9, 1) for v in (layers, late + gas))
    return base, monitor, delay


def cycles(folder):
    def right(base, monitor, delay):
        shifts = equalized(folder, base, monitor, 100, stages=[]).read("time_shift") / 4
        return 100 * np.mean(np.abs(shifts - delay)[..., 175:195] < 9 / 4)

    names = "_STEP", "_JUMP", "_LEAST_MISFIT", "_MOST_MISFIT"
    constants = {f"ops.shift_estimation.semiglobal.{name}": None for name in names}
    title = "The percentage of shifts under gas that are in the right cycle, of 12 sags"
    return varied(title, constants, lambda: np.mean([right(*sag(k)) for k in range(12)]), 2)


def change(folder):
    """A lens under noise that is patchy, has bad traces, and grows with time."""
    shape, cases = (1, 300, 400), []
    _, j, t = np.indices(shape)
    for number, growth in enumerate((1.0, 1.5, 3.0)):
        rng, image = np.random.default_rng(FIRST_SEED + number), Earth(shape, seed=number).image()
        level = 0.2 * (1 + 0.4 * np.sin(j / 30 + number)) * (1 + (growth - 1) * (t / 400) ** 2)
        level *= 1 + 4 * (rng.random((1, 300, 1)) < 0.02)
        lens = 0.9 * growth**0.5 * np.exp(-(((j - 150) / 40) ** 4)) * ricker(t - 300 - j / 20, 9)
        cases.append((lens, *(image + level * band_noise(rng, shape, 9, 1) for _ in range(2))))

    def found(lens, base, monitor):
        run = equalized(
            folder, base, monitor + lens, 240, stages=[], change={"method": "classical"}
        )
        return true_snr_db(lens, run.read("change"))

    names = "monitor._LINE_SMOOTHING", "monitor._BAD_TRACE"
    constants = {f"stages.change.{name}": None for name in names}
    constants |= {"ops.change._CHANCE": None, "ops.rock.noise._MOST_GROWTH": None}
    title = f"The mean SNR of a 4D change in dB, of {len(cases)} lines"
    return varied(title, constants, lambda: np.mean([found(*case) for case in cases]), 0.5)


if __name__ == "__main__":
    every = stacking, by_dip, tie, network, matching, cycles, change
    tables = {table.__name__: table for table in every}
    with tempfile.TemporaryDirectory() as scratch:
        results = [tables[name](Path(scratch)) for name in sys.argv[1:] or tables]
    sys.exit(exit_code({name: holds for result in results for name, holds in result.items()}))
