import numpy as np
import pytest
from helpers import cube, public_data
from scipy import ndimage

import seisml
from seisml.synthetic.fields import band_noise
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import true_snr_db


@pytest.mark.parametrize("steering", ["central", "full"])
def test_the_steered_median_beats_a_flat_one_on_dipping_layers(earth, tmp_path, steering):
    truth = earth.image(1.2 * (np.arange(44)[:, None] - 22.0))
    noisy = truth + 0.5 * band_noise(np.random.default_rng(0), earth.shape, 9)
    path = write_segy(tmp_path / "noisy.sgy", 3000 * noisy)
    result = seisml.enhance(path, tmp_path / "out", dips={"steering": steering}, progress=False)
    enhanced = cube(result.out / "enhanced.sgy")
    assert (
        true_snr_db(truth, enhanced)
        > true_snr_db(truth, ndimage.median_filter(noisy, (3, 3, 1))) + 2
    )
    assert np.sum(enhanced * truth) / np.sum(truth**2) == pytest.approx(3000, rel=0.1)
    removed = np.sum((3000 * noisy - enhanced) ** 2) / np.sum((3000 * noisy) ** 2)
    assert result.metrics["steps"][0]["energy_share"] == pytest.approx(removed, rel=1e-3)


@pytest.mark.usefixtures("without_figures")
@pytest.mark.parametrize(
    "name", ["f3-lsb.sgy", "volve10r12-full-twt-arb.sgy", "ex1_missing_traces_75x71x26.segy"]
)
def test_field_files_keep_their_grid_and_most_of_their_energy(tmp_path, name):
    before = seisml.open_volume(public_data(f"segy/{name}"))
    after = seisml.open_volume(
        seisml.enhance(before.path, tmp_path, progress=False).out / "enhanced.sgy"
    )
    assert (after.grid, after.axis) == (before.grid, before.axis)
    assert np.array_equal(after.live, before.live)
    assert np.corrcoef(before.read().ravel(), after.read().ravel())[0, 1] > 0.7


@pytest.mark.usefixtures("without_figures")
def test_a_filter_that_takes_signal_is_reported(earth, tmp_path):
    steep = write_segy(tmp_path / "steep.sgy", earth.image(1.2 * (np.arange(44)[:, None] - 22.0)))
    assert not seisml.enhance(steep, tmp_path / "a", progress=False).metrics["warnings"]
    unsteered = seisml.enhance(steep, tmp_path / "b", dips={"limit": 0.1}, progress=False)
    assert "took signal too" in unsteered.metrics["warnings"][0]
