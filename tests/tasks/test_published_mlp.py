"""The five abilities that Zakhem, Canning and Litvin claim, each scored outside the window."""

import numpy as np
import pytest
from helpers import cube, rms

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import nrms_percent
from seisml.synthetic.timelapse import reshaped

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH = Earth((1, 48, 260), seed=1)
IMAGE, DEEP, T = EARTH.image(), np.s_[..., 190:245], np.arange(260)


def matched(folder, base, monitor, attributes=(), **settings):
    files = [write_segy(folder / f"{k}.sgy", volume) for k, volume in enumerate((base, monitor))]
    settings = {"window": {"top": 40, "base": 720}, "mlp.attributes": list(attributes)} | settings
    quick = {"trainer": {"max_epochs": 25, "batch_size": 16}, "progress": False, "overwrite": True}
    run = seisml.equalize(
        *files, folder / "o", preset="published", model="mlp", **quick, **settings
    )
    return cube(run.out / "equalized.sgy")


def test_it_handles_a_very_different_wavelet(tmp_path):
    monitor = reshaped(IMAGE, 1.6, 6)
    assert nrms_percent(IMAGE, monitor / monitor.std()) > 120
    result = matched(tmp_path, IMAGE, monitor, ["envelope", "weighted_phase"], **{"mlp.window": 84})
    assert nrms_percent(IMAGE[DEEP], result[DEEP]) < 14


def test_it_handles_a_time_shift_also_after_annealing(tmp_path):
    result = matched(tmp_path, IMAGE, EARTH.image(2.5), **{"mlp.annealing": 100})
    assert nrms_percent(IMAGE[DEEP], result[DEEP]) < 10


def test_it_removes_the_global_difference_and_keeps_the_local_one(tmp_path):
    brighter = IMAGE * (1 + np.linspace(0, 1, 48)[:, None] * (T >= 195))
    result = matched(tmp_path, brighter, reshaped(IMAGE, 0.8, 2))
    change = (brighter - IMAGE)[DEEP]
    assert rms((brighter - result)[DEEP] - change) < 0.15 * rms(change)


def test_it_finds_the_global_operator_despite_interference(tmp_path):
    interference = 0.5 * band_noise(np.random.default_rng(0), IMAGE.shape, 9)
    interference[:, 20:26, 60:110] += 1.5 * np.sin(T[60:110] + np.arange(6)[:, None])
    result = matched(tmp_path, IMAGE + interference, reshaped(IMAGE, 0.8, 2))
    assert nrms_percent(IMAGE[DEEP], result[DEEP]) < 15 < nrms_percent(IMAGE, IMAGE + interference)


@pytest.mark.slow
def test_with_time_as_an_input_it_follows_a_decay(tmp_path):
    base, unseen = IMAGE * 120 / (60 + T), np.s_[:, 36:, 10:200]
    window = {"window": {"top": 40, "base": 1000, "crosslines": [2001, 2036]}}
    window["trainer.batch_size"] = 6
    without, with_time = (
        nrms_percent(base[unseen], matched(tmp_path, base, IMAGE, own, **window)[unseen])
        for own in ([], ["time"])
    )
    assert with_time < 0.5 * without
