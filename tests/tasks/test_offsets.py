import numpy as np
import pytest
import segyio
from helpers import cube, rms
from scipy import ndimage

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import nrms_percent
from seisml.synthetic.timelapse import angle_stacks

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH = Earth((12, 16, 240), seed=4)
STACKS, ANOMALY = angle_stacks(EARTH, noise=0.03)
QUICK = {"window": {"top": 40, "base": 600}, "model": "wiener", "progress": False}
DEEP, INSIDE = np.s_[..., 152:230], np.s_[..., 10:151]


def unlike(a, b):
    return nrms_percent(a / rms(a), b / rms(b))


def written(folder, stacks=STACKS):
    return [write_segy(folder / f"{n}.sgy", s) for n, s in zip("nmf", stacks, strict=True)]


def test_character_is_matched_while_average_and_local_avo_survive(tmp_path):
    files = written(tmp_path)
    run = seisml.offsets(files, files[2], tmp_path / "o", **QUICK)
    near, mid, far = (cube(run.out / f"equalized/{name}.sgy") for name in "nmf")
    assert np.array_equal(far, STACKS[2].astype(np.float32))
    assert unlike(mid[DEEP], far[DEEP]) < 0.4 * unlike(STACKS[1][DEEP], far[DEEP])
    for result, stack in ((near, STACKS[0]), (mid, STACKS[1])):
        assert rms(result[INSIDE]) == pytest.approx(rms(stack[INSIDE]), rel=1e-4)
        assert rms(result[DEEP]) == pytest.approx(rms(stack[DEEP]), rel=0.05)
    lens = np.abs(ANOMALY) > 0.1
    excess = near - far * rms(near[INSIDE]) / rms(far[INSIDE])
    assert rms(excess[lens]) == pytest.approx(rms(ANOMALY[lens]), rel=0.15)


def test_without_restoring_the_result_has_the_targets_level(tmp_path):
    files = written(tmp_path)
    run = seisml.offsets(files[1:], files[2], tmp_path / "o", restore=False, **QUICK)
    assert nrms_percent(cube(run.out / "equalized/m.sgy")[DEEP], STACKS[2][DEEP]) < 8


def test_a_reversed_polarity_is_avo_and_is_kept(tmp_path):
    files = written(tmp_path, STACKS * np.reshape([1, -1, 1], (3, 1, 1, 1)))
    run = seisml.offsets(files[1:], files[2], tmp_path / "o", **QUICK)
    assert unlike(-cube(run.out / "equalized/m.sgy")[DEEP], STACKS[2][DEEP]) < 8
    assert any("polarity is opposite" in text for text in run.metrics["warnings"])


def test_only_the_target_around_the_key_horizons_counts(tmp_path):
    levels = [50 + np.indices(EARTH.shape[:2])[1], np.full(EARTH.shape[:2], 140)]
    near_one = np.any([np.abs(np.arange(240) - z[..., None]) <= 20 for z in levels], axis=0)
    junk = np.random.default_rng(0).normal(size=EARTH.shape)
    files = written(tmp_path, [*STACKS[:2], np.where(near_one, STACKS[2], junk)])
    horizons = [tmp_path / "lower.txt", tmp_path / "upper.txt"]
    for path, level in zip(horizons, levels[::-1], strict=True):
        write_charisma(path, seisml.open_volume(files[0]), 4.0 * level)
    settings = QUICK | {"window": {}, "horizons": horizons, "around": 80}
    run = seisml.offsets(files[1:], files[2], tmp_path / "o", **settings)
    assert unlike(cube(run.out / "equalized/m.sgy")[DEEP], STACKS[2][DEEP]) < 9


def test_gathers_get_an_operator_for_each_offset_and_keep_their_headers(tmp_path):
    gathers = write_segy(tmp_path / "g.sgy", np.moveaxis(STACKS, 0, 2), offsets=[200, 900, 1600])
    run = seisml.offsets(gathers, 1600, tmp_path / "o", **QUICK)
    with segyio.open(run.out / "equalized/g.sgy") as file:
        assert file.offsets.tolist() == [200, 900, 1600]
        result = segyio.tools.cube(file)
    assert unlike(result[:, :, 1][DEEP], STACKS[2][DEEP]) < 8
    assert list(run.metrics["matched"]) == ["offset_200", "offset_900"]
    with pytest.raises(seisml.InputError, match="one of: 200, 900, 1600"):
        seisml.offsets(gathers, 1000, tmp_path / "p", **QUICK)


def test_a_target_that_is_not_an_input_is_refused(tmp_path):
    files = written(tmp_path)
    for target in (files[2], tmp_path / "absent.sgy", 30):
        with pytest.raises(seisml.InputError, match="is not an input"):
            seisml.offsets(files[:2], target, tmp_path / "o", **QUICK)
    with pytest.raises(seisml.InputError, match="two angle stacks or more"):
        seisml.offsets(files[0], files[0], tmp_path / "o", **QUICK)


def test_a_stack_that_lies_a_trace_off_is_moved_back(tmp_path):
    far = ndimage.gaussian_filter(Earth((20, 24, 240), seed=4).image(), (1, 1, 0))
    near = ndimage.shift(far, (0.6, -0.9, 0), mode="nearest")
    files = written(tmp_path, [near, near, far])
    run = seisml.offsets(files[1:], files[2], tmp_path / "o", **QUICK)
    inner = np.s_[3:-3, 3:-3, 152:230]
    assert unlike(cube(run.out / "equalized/m.sgy")[inner], far[inner]) < 4
