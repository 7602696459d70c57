import numpy as np
import pytest
from helpers import QUICK, cube, records, rewrite
from numpy.testing import assert_allclose

import seisml
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import true_snr_db

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH, OFFSETS, AVO = Earth((14, 18, 100)), [200, 800, 1400], [1.0, 0.8, 0.5]


@pytest.fixture(scope="module")
def gathers():
    """(azimuth, inline, crossline, offset, sample), with the far offset muted at the top."""
    layers = [avo * azimuth_survey(EARTH, 3, shadow=0, seed=k).stacks for k, avo in enumerate(AVO)]
    layers[2][..., :30] = 0
    return np.stack(layers, axis=3)


def files(folder, gathers):
    return [write_segy(folder / f"az{k}.sgy", g, offsets=OFFSETS) for k, g in enumerate(gathers)]


@pytest.fixture(scope="module")
def result(gathers, tmp_path_factory, without_figures):
    folder = tmp_path_factory.mktemp("gathers")
    return seisml.maz(
        files(folder, gathers), folder / "out", offsets={"range": [500, 1400]}, **QUICK
    )


def test_each_offset_improves_and_keeps_its_amplitude_and_mute(gathers, result):
    stacked, truth = cube(result.out / "gathers.sgy"), EARTH.image()[..., 30:]
    assert not stacked[:, :, 2, :30].any()
    sizes = []
    for k in range(3):
        mine, plain = stacked[:, :, k, 30:], gathers[:, :, :, k, 30:].mean(axis=0)
        assert true_snr_db(truth, mine) > true_snr_db(truth, plain) + 3
        sizes.append(np.sum(mine * truth))
    assert_allclose(np.divide(sizes, sizes[0]), AVO, rtol=0.1)
    headers = [
        records(path, 100)[1][:, :240]
        for path in (result.out / "gathers.sgy", result.out.parent / "az0.sgy")
    ]
    assert np.array_equal(*headers)


def test_the_stack_is_the_mean_of_the_live_offsets_in_the_range(result):
    stacked = cube(result.out / "gathers.sgy")
    expected = stacked[:, :, 1:].sum(axis=2) / np.where(np.arange(100) < 30, 1, 2)
    assert_allclose(cube(result.out / "stack.sgy"), expected, atol=1e-6)


def test_offset_volumes_give_the_same_as_gathers(gathers, result, tmp_path):
    volumes = [
        [
            write_segy(tmp_path / f"az{k}_{h}.sgy", g[:, :, [n]], offsets=[h])
            for n, h in enumerate(OFFSETS)
        ]
        for k, g in enumerate(gathers)
    ]
    out = seisml.maz(volumes, tmp_path / "out", offsets={"range": [500, 1400]}, **QUICK).out
    assert np.array_equal(cube(out / "stack.sgy"), cube(result.out / "stack.sgy"))
    assert np.array_equal(
        cube(out / "offset_800/stack.sgy"), cube(result.out / "gathers.sgy")[:, :, 1]
    )
    with pytest.raises(seisml.InputError, match="another order"):
        seisml.maz([volumes[0], volumes[1][::-1]], tmp_path / "mixed", **QUICK)


def test_unbinned_offsets_and_uneven_fold(gathers, result, tmp_path):
    rng = np.random.default_rng(0)

    def scatter(rows):
        rows[:, 36:40].view(">i4")[:, 0] += rng.integers(-90, 90, len(rows), np.int32)
        return rows[rng.random(len(rows)) > 0.05]

    paths = files(tmp_path, gathers)
    for path in paths:
        rewrite(path, 100, scatter)
    with pytest.raises(seisml.InputError, match=r"offsets\.bin"):
        seisml.maz(paths, tmp_path / "out", **QUICK)
    out = seisml.maz(paths, tmp_path / "out", offsets={"bin": 200}, **QUICK).out
    binned = seisml.open_volume(out / "gathers.sgy")
    assert np.all(binned.offsets == OFFSETS)
    assert true_snr_db(cube(result.out / "gathers.sgy"), binned.read()) > 15


def test_an_empty_offset_range_is_refused(gathers, tmp_path):
    with pytest.raises(seisml.InputError, match="200 to 1400"):
        seisml.maz(files(tmp_path, gathers), tmp_path / "out", offsets={"range": [2000, 3000]})
