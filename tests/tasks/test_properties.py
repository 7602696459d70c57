"""What must not matter to any task: the inputs' order and scale, the axes, and one wild sample."""

import functools

import numpy as np
import pytest
from helpers import rms, slow

import seisml
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import image_gathers
from seisml.synthetic.timelapse import angle_stacks, time_lapse_survey

pytestmark = pytest.mark.usefixtures("without_figures")
TASKS = "maz", "merge", "enhance", "demultiple", "equalize", "offsets", "facies"
EARTH, OFFSETS = Earth((14, 18, 120), seed=31), list(range(200, 2600, 200))
WINDOW = {"window": {"top": 20, "base": 320}, "stages": ["phase", "statics", "wiener"]}


@functools.cache
def volumes(task):
    """The inputs. The first is the reference of a task that has one."""
    if task == "equalize":
        repeats = [time_lapse_survey(EARTH, seed=seed) for seed in (1, 2)]
        return [repeats[0].base, *(repeat.monitor for repeat in repeats)]
    if task == "demultiple":
        gathers = image_gathers(EARTH.image()[:3, :4], OFFSETS, 0, 20)
        return [gathers + 0.02 * np.random.default_rng(0).normal(size=gathers.shape)]
    if task == "facies":
        volume = facies_survey((20, 24, 60), seed=3)
        flat = np.take_along_axis(
            volume.volume, volume.top.astype(int)[..., None] + np.arange(-4, 20), -1
        )
        return [flat, flat + 0.3 * band_noise(np.random.default_rng(0), flat.shape, 9)]
    if task == "offsets":
        return list(angle_stacks(EARTH)[0])
    return list(azimuth_survey(EARTH, count=4 if task == "maz" else 3, shift=0.1).stacks)[
        : 1 if task == "enhance" else None
    ]


def result(task, folder, inputs, order=None):
    """The main output of the input that is last in `inputs`, however they are listed."""
    options = {"offsets": OFFSETS} if task == "demultiple" else {}
    folder.mkdir()
    files = [write_segy(folder / f"s{k}.sgy", volume, **options) for k, volume in enumerate(inputs)]
    listed, last = [files[k] for k in order or range(len(files))], f"s{len(files) - 1}"
    settings, name = {
        "maz": ({}, "stack"),
        "merge": ({"reference": files[0], "grid": files[0]}, "stack"),
        "enhance": ({"steps": ["denoise"]}, "enhanced"),
        "demultiple": ({"radon": {"moveout": [-20, 100], "cut": 40}}, "primaries"),
        "equalize": (WINDOW | {"change": {"method": "none"}}, f"{last}/equalized"),
        "offsets": (WINDOW | {"target": files[0]}, f"equalized/{last}"),
        "facies": ({"window": {"top": 16, "length": 48}, "classes": 4}, "facies"),
    }[task]
    given = {"inputs": listed}
    if task == "equalize":
        given = {"base": files[0], "monitor": [file for file in listed if file != files[0]]}
    run = getattr(seisml, task)(
        out=folder / "out", preset="classical", progress=False, **given, **settings
    )
    return run.read(name)


@pytest.fixture(scope="module", params=TASKS)
def usual(request, tmp_path_factory, without_figures):
    task = request.param
    return task, result(task, tmp_path_factory.mktemp(task) / "usual", volumes(task))


def apart(task, first, second):
    """The relative difference. For classes, the share of pairs of traces that are put otherwise."""
    if task != "facies":
        return rms(first - second) / rms(first)
    a, b = (classes[..., 8].ravel() for classes in (first, second))
    return np.mean((a[:, None] == a) != (b[:, None] == b))


def test_the_order_of_the_inputs_means_nothing(usual, tmp_path):
    task, expected = usual
    order = list(range(len(volumes(task))))[::-1]
    order[1:] = np.random.default_rng(0).permutation(order[1:]).tolist()
    assert apart(task, expected, result(task, tmp_path / "a", volumes(task), order)) < 0.02


def test_the_result_scales_with_the_inputs(usual, tmp_path):
    (task, expected), scale = usual, 10 ** np.random.default_rng(0).uniform(3, 9)
    found = result(task, tmp_path / "a", [scale * volume for volume in volumes(task)])
    assert apart(task, expected, found if task == "facies" else found / scale) < 0.002


def test_inlines_and_crosslines_may_be_swapped(usual, tmp_path):
    task, expected = usual
    found = result(task, tmp_path / "a", [volume.swapaxes(0, 1) for volume in volumes(task)])
    assert apart(task, expected, found.swapaxes(0, 1)) < 0.02


@pytest.mark.parametrize("seed", [0, slow(1)])
def test_one_wild_sample_changes_next_to_nothing(usual, tmp_path, seed):
    (task, expected), rng = usual, np.random.default_rng(seed)
    inputs = [volume.copy() for volume in volumes(task)]
    damaged = inputs[-seed]
    place = [rng.integers(size) for size in damaged.shape[:-1]]
    damaged[*place, rng.integers(8, damaged.shape[-1] // 2)] = rms(damaged) * (-1e5, 200)[seed]
    assert apart(task, expected, result(task, tmp_path / "a", inputs)) < 0.02
