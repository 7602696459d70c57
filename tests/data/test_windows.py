import numpy as np
import pytest
import torch
from helpers import write_stacks
from scipy.spatial import KDTree

import seisml
from seisml import InputError
from seisml.data.windows import WindowedVolumeDataModule
from seisml.engine.engine import Engine


def prepared(shape, **options):
    """The volume's channels are its own indices plus one, so a window tells where it was cut."""
    data = WindowedVolumeDataModule([torch.tensor(np.indices(shape) + 1.0)], **options)
    data.setup()
    return data


def centres(windows):
    return windows.flatten(2)[..., windows[0, 0].numel() // 2].long() - 1


def test_windows_are_cut_around_live_samples_whatever_the_tiling():
    spans = np.tile([4, 20], (1, 30, 40, 1))
    spans[0, :, 10:15] = 0
    options = {"spans": spans, "window": (3, 5, 7), "count": 900}
    whole, engine = prepared((30, 40, 20), **options), Engine((30, 40), 1)
    assert torch.equal(
        prepared((30, 40, 20), **options, engine=engine).training_windows, whole.training_windows
    )
    assert engine.most_tiles > 10
    padded = np.pad(np.indices((30, 40, 20)) + 1, [(0, 0), (1, 1), (2, 2), (3, 3)])
    for window, (i, j, t) in zip(
        whole.training_windows, centres(whole.training_windows), strict=True
    ):
        assert spans[0, i, j, 0] <= t < spans[0, i, j, 1]
        assert np.array_equal(window, padded[:, i : i + 3, j : j + 5, t : t + 7])


@pytest.mark.parametrize("shape", [(60, 60, 20), (1, 300, 20), (1, 1, 900)])
def test_held_out_windows_touch_no_training_window(shape):
    data = prepared(shape, window=(3, 3, 3), count=3000)
    train, held = centres(data.training_windows), centres(data.validation_windows)
    assert 0.1 < len(held) / (len(held) + len(train)) < 0.35
    assert KDTree(train).query(held, p=np.inf)[0].min() >= 3


def test_a_survey_too_small_for_the_gap_is_still_split():
    data = prepared((9, 12, 1), window=(7, 7, 1))
    assert len(data.training_windows) > 40 > len(data.validation_windows) > 0


def test_each_epoch_serves_every_window_once_in_a_new_order():
    data = prepared((10, 10, 10), batch_size=64)
    loader = data.train_dataloader()
    first, second = (torch.cat(list(loader)).flatten(1).tolist() for _ in range(2))
    assert first != second
    assert sorted(first) == sorted(second) == sorted(data.training_windows.flatten(1).tolist())


def test_nothing_live_is_an_input_error():
    with pytest.raises(InputError, match="places to learn from"):
        prepared((4, 4, 4), spans=np.zeros((1, 4, 4, 2), int))


def test_files_volumes_and_arrays_of_several_sizes_give_the_same_live_windows(tmp_path):
    rng = np.random.default_rng(0)
    surveys = [
        rng.uniform(1, 2, (2, *shape)).astype(np.float32) for shape in [(20, 24, 30), (26, 15, 22)]
    ]
    surveys[0][0, :5] = surveys[0][1, ..., :8] = 0
    paths = [write_stacks(tmp_path / str(k), own) for k, own in enumerate(surveys)]
    mixed = [
        [seisml.open_volume(paths[0][0]), torch.tensor(surveys[0][1])],
        list(map(str, paths[1])),
    ]
    sampled = []
    for given, memory in ((paths, 50_000), (mixed, 1 << 30), (list(map(list, surveys)), 1 << 30)):
        engine = Engine((26, 24), memory)
        data = WindowedVolumeDataModule(given, window=(3, 1, 5), count=900, engine=engine)
        data.setup("fit")
        assert (engine.most_tiles > 1) == (given is paths)
        sampled.append(data.training_windows)
    assert torch.equal(*sampled[:2])
    assert torch.equal(*sampled[1:])
    centres = [surveys[k][:, i, j, t] for k, i, j, t in data.training_positions]
    assert np.array_equal(sampled[0][:, :, 1, 0, 2], centres)
    assert np.all(centres)
    assert set(data.training_positions[:, 0]) == {0, 1}


@pytest.mark.parametrize(
    ("surveys", "message"),
    [
        ([[np.ones((4, 4, 9)), np.ones((4, 5, 9))]], "shapes"),
        ([np.ones((4, 9))], "shapes"),
        ([np.ones((2, 4, 4, 9)), np.ones((4, 4, 9))], "channels"),
    ],
)
def test_surveys_that_do_not_fit_together_are_refused(surveys, message):
    with pytest.raises(seisml.InputError, match=message):
        WindowedVolumeDataModule(surveys)
