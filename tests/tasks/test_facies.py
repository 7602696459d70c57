"""Waveform facies, against a known map. Volumes are at 2 ms, and the layer is 6 ms thick."""

import csv
from pathlib import Path

import numpy as np
import pytest
from helpers import cube, slow
from numpy.testing import assert_allclose
from scipy import ndimage

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.ops.resemblance import MEASURES
from seisml.synthetic.facies import NAMES, facies_survey, waveforms
from seisml.synthetic.fields import band_noise, ricker, smooth_field
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import adjusted_rand_index

pytestmark = pytest.mark.usefixtures("without_figures")
SHAPE = (50, 60, 60)
LAYER, OTHER = facies_survey(SHAPE, seed=1), facies_survey(SHAPE, seed=2)
I, J, T = np.ogrid[: SHAPE[0], : SHAPE[1], : SHAPE[2]]  # noqa: E741


class Workplace:
    def __init__(self, folder):
        self.folder, self.runs = folder, 0

    def volume(self, values, name="a.sgy", interval=2):
        return write_segy(self.folder / name, values, interval)

    def horizon(self, samples, name="top.txt"):
        grid = seisml.open_volume(self.volume(np.ones((*SHAPE[:2], 1)), "grid.sgy"))
        write_charisma(self.folder / name, grid, 2.0 * np.broadcast_to(samples, SHAPE[:2]))
        return self.folder / name

    def text(self, name, rows):
        (self.folder / name).write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
        return self.folder / name

    def run(self, volume=LAYER.volume, top=LAYER.top, **settings):
        self.runs += 1
        defaults = {
            "classes": 4,
            "progress": False,
            "window": {"top": self.horizon(top), "length": 6},
        }
        inputs = settings.pop("inputs", None) or self.volume(volume)
        return seisml.facies(inputs, self.folder / f"out{self.runs}", **defaults | settings)


@pytest.fixture
def work(tmp_path):
    return Workplace(tmp_path)


@pytest.fixture(scope="module")
def default(tmp_path_factory, without_figures):
    return Workplace(tmp_path_factory.mktemp("facies")).run()


def noisy(level, lateral=0.0, truth=LAYER.facies):
    noise = band_noise(np.random.default_rng(0), SHAPE, 12, lateral)
    return waveforms(truth, T - LAYER.top[..., None], 3) + level * noise


def mapped(result, column="class"):
    table, found = (
        np.genfromtxt(result.out / "facies.csv", delimiter=",", names=True),
        np.full(SHAPE[:2], np.nan),
    )
    found[table["inline"].astype(int) - 1001, table["crossline"].astype(int) - 2001] = table[column]
    return found


def agreement(result, truth=LAYER.facies):
    found = mapped(result)
    return adjusted_rand_index(truth[found > 0], found[found > 0])


def table(result, name):
    with (result.out / name).open(encoding="utf-8") as file:
        return list(csv.reader(file))


def test_on_a_6_ms_layer_sub_cubes_beat_single_traces(work, default):
    assert agreement(default) > 0.88
    noisy = facies_survey(SHAPE, noise=0.45, seed=1).volume
    assert agreement(work.run(noisy)) > agreement(work.run(noisy, subcube=[1, 1])) + 0.25
    assert not default.metrics["warnings"]


@pytest.mark.parametrize(("level", "lateral", "least"), [(0.6, 0, 0.93), (0.35, 2, 0.85)])
@pytest.mark.parametrize("model", ["som", "kmeans"])
def test_neighbours_beat_the_published_method_in_noise(work, model, level, lateral, least):
    ours, theirs = (
        work.run(noisy(level, lateral), model=model, preset=own) for own in ("default", "published")
    )
    assert agreement(ours) > max(least, agreement(theirs) + 0.05)
    assert 0.2 < ours.metrics["uncertainty"] / ((1 - agreement(ours)) / 2.5) < 3
    assert "uncertainty" not in theirs.metrics
    assert not ours.metrics["warnings"]


def test_a_channel_two_traces_wide_is_kept(work):
    channel = np.abs(I - 25 - 8 * np.sin(J / 9))[..., 0] < 1
    found = mapped(
        work.run(noisy(0.25, truth=np.where(channel, 0, 2 + (J[..., 0] > 30))), classes=3)
    )
    own = found == np.median(found[channel])
    assert (own & channel).sum() / (own | channel).sum() > 0.9


def test_gradual_change_stays_gradual_and_scattered_classes_are_not_smoothed(work):
    ramp = ricker(T - LAYER.top[..., None], 12) * (J / 30 - 1) + noisy(0.1) - noisy(0)
    result = work.run(ramp, classes=5)
    assert abs(np.corrcoef(mapped(result).ravel(), np.indices(SHAPE[:2])[1].ravel())[0, 1]) > 0.96
    assert min(row["share"] for row in result.metrics["classes"]) > 0.12
    for seed in (0, 1):
        scattered = np.random.default_rng(seed).integers(2, size=SHAPE[:2]) * 3
        result = work.run(noisy(0.2, truth=scattered), classes=2)
        assert result.metrics["neighbours"]["strength"] == 0
        assert agreement(result, scattered) > 0.95
        assert "classified alone" in result.metrics["verdict"].split(".")[0]


def test_a_stored_prior_gives_way_where_neighbours_no_longer_agree(work):
    halves = 3 * (np.indices(SHAPE[:2])[1] > 30)
    trained = work.run(noisy(0.4, truth=halves), classes=2)
    assert trained.metrics["neighbours"]["used"]
    scattered = np.random.default_rng(0).permutation(halves.ravel()).reshape(halves.shape)
    other = {"inputs": [work.volume(noisy(0.4, truth=scattered), "b.sgy")], "progress": False}
    applied = seisml.infer(trained.out / "model.ckpt", work.folder / "other", **other)
    assert "classified alone" in applied.metrics["verdict"].split(".")[0]
    assert agreement(applied, scattered) > 0.8


@pytest.mark.parametrize("lateral", [0, 2.5])
def test_pure_noise_is_said_to_mean_nothing(work, lateral):
    result = work.run(noisy(1, lateral) - noisy(0))
    assert any("mean nothing" in text for text in result.metrics["warnings"])
    assert lateral or np.mean(np.diff(mapped(result)) != 0) > 0.5


@pytest.mark.parametrize("model", ["som", slow("kmeans")])
@pytest.mark.parametrize("measure", MEASURES)
def test_every_measure_with_both_models(work, model, measure):
    # The spectrum cannot see polarity, nor correlation amplitude, so these differ in neither.
    period = np.array([5.0, 8, 13, 24])[LAYER.facies][..., None]
    volume = ricker((T - LAYER.top[..., None]) / period, 1) + 0.15 * band_noise(
        np.random.default_rng(0), SHAPE, 6
    )
    window = {"top": work.horizon(LAYER.top - 12, "above.txt"), "length": 48}
    result = work.run(volume, window=window, model=model, measure=measure)
    assert agreement(result) > 0.8
    order = [np.median(period[mapped(result) == k]) for k in (1, 2, 3, 4)]
    assert order in ([5, 8, 13, 24], [24, 13, 8, 5])


def test_the_outputs_agree_with_each_other(work):
    default = work.run(noisy(0.4))
    number, each = (
        mapped(default),
        np.stack([mapped(default, f"probability_{k}") for k in (1, 2, 3, 4)]),
    )
    assert table(default, "facies.csv")[0][:5] == ["inline", "crossline", "x", "y", "class"]
    assert np.array_equal(each.argmax(axis=0) + 1, number)
    assert_allclose(1 - each.max(axis=0), mapped(default, "uncertainty"), atol=1e-6)
    alike = np.choose(
        number.astype(int) - 1, [mapped(default, f"similarity_{k}") for k in (1, 2, 3, 4)]
    )
    assert np.array_equal(alike, mapped(default, "similarity"))
    wrong = (
        np.array([np.bincount(LAYER.facies[number == k]).argmax() for k in (1, 2, 3, 4)])[
            number.astype(int) - 1
        ]
        != LAYER.facies
    )
    assert mapped(default, "uncertainty")[wrong].mean() > 10 * mapped(default, "uncertainty").mean()

    top = np.round(LAYER.top)[..., None]
    assert np.array_equal(
        cube(default.out / "facies.sgy"), number[..., None] * ((top <= T) & (top + 3 >= T))
    )
    volume = seisml.open_volume(default.out / "facies.sgy")
    assert np.array_equal(
        seisml.read_horizon(default.out / "maps/class.txt", volume, z_unit="ms"), number
    )
    cross = np.array(table(default, "cross_distance.csv")[1:], float)[:, 1:]
    assert np.array_equal(cross, cross.T)
    assert len(table(default, "subcubes.csv")) == 1 + 4 * 9
    for row, typical in zip(
        default.metrics["classes"], table(default, "waveforms.csv")[1:], strict=True
    ):
        best = row["best_inline"] - 1001, row["best_crossline"] - 2001
        assert number[best] == row["class"]
        assert_allclose(
            np.array(typical[1:], float),
            waveforms(LAYER.facies[best], np.arange(4.0), 3),
            atol=0.15,
        )


@pytest.mark.parametrize("follow", [True, False])
def test_holes_crossings_and_dead_traces_are_counted_whatever_the_memory(work, follow):
    volume, top, base = LAYER.volume.copy(), LAYER.top.copy(), LAYER.top + 3
    volume[:4, :10] = volume[30:33, 40:, :45] = 0
    top[20:24, 20:25], base[45:, :2], top[10, 50], base[10, 50] = np.nan, 5, 58, 61
    window = {"top": work.horizon(top, "a.txt"), "base": work.horizon(base, "b.txt")}
    large, small = (
        work.run(volume, window=window, follow=follow, memory=size) for size in ("2GB", "100KB")
    )
    assert small.metrics["tiles"] > 10
    for name in ("facies.csv", "facies.sgy"):
        assert (large.out / name).read_bytes() == (small.out / name).read_bytes()
    cells = large.metrics["cells"]
    assert (cells["outside_window"], cells["past_the_data"], cells["dead_or_muted"]) == (30, 1, 100)
    assert np.isnan(mapped(large)).sum() == 131
    partial = mapped(large, "traces") < 9
    assert partial.sum() == cells["partial"] > 200
    assert adjusted_rand_index(LAYER.facies[partial], mapped(large)[partial]) > 0.75


def test_structure_and_thickness_do_not_print_into_the_classes(work):
    rng = np.random.default_rng(0)
    top, thickness = 18 + 3 * smooth_field(rng, SHAPE[:2], (6, 6)), 14 + 0.15 * J[..., 0]
    # The two facies differ by less than a time error of a quarter sample would make.
    size = 1 + 0.03 * (LAYER.facies[..., None] < 2)
    volume = size * np.sin(9 * (T - top[..., None]) / thickness[..., None])
    window = {"top": work.horizon(top, "a.txt"), "base": work.horizon(top + thickness, "b.txt")}
    assert (
        agreement(work.run(volume, window=window, classes=2, subcube=[1, 1]), LAYER.facies < 2)
        > 0.99
    )


def test_flat_sub_cubes_see_dip_and_following_ones_do_not(work):
    top, rising = 15 + 0.8 * np.abs(J[..., 0] - 29.5), np.broadcast_to(J[..., 0] > 29.5, SHAPE[:2])
    volume = ricker(T - top[..., None], 12) + 0.05 * band_noise(np.random.default_rng(0), SHAPE, 12)
    flat, following = (work.run(volume, top, classes=2, follow=follow) for follow in (False, True))
    assert agreement(flat, rising) > 0.9 > 0.1 > agreement(following, rising)


def test_a_map_that_follows_depth_gets_a_warning(work):
    result = work.run(ricker(T - 30.0 + 0 * (I + J), 24), 24 + 0.2 * J[..., 0])
    assert "mostly follows the layer's depth" in result.metrics["warnings"][0]


def test_attributes_of_any_size_count_equally(work):
    noise = np.random.default_rng(0).normal(size=(2, *SHAPE))
    first = 1e6 * (2.0 * (LAYER.facies % 2)[..., None] - 1 + 0.3 * noise[0])
    second = 0.9 + 0.01 * (2.0 * (LAYER.facies // 2)[..., None] + 0.3 * noise[1])
    assert agreement(work.run(inputs=[work.volume(first), work.volume(second, "b.sgy")])) > 0.9


def test_a_sheet_keeps_neighbours_alike(work):
    volume = np.sin(T / 2) * (I / 24.5 - 1) + np.cos(T / 2) * (J / 30 - 1)
    result = work.run(
        volume, 20, window={"top": 20, "length": 50}, classes=12, model={"rows": 3}, measure="l2"
    )
    number = mapped(result).astype(int) - 1
    steps = np.abs(np.diff(np.stack([number // 4, number % 4]), axis=2)).max(axis=0)
    assert (steps.max(), len(np.unique(number))) == (1, 12)


@pytest.mark.parametrize("count", [slow(2), 3, slow(4)])
def test_the_number_of_classes_is_found(work, count):
    truth = np.minimum(LAYER.facies, count - 1) + (count == 2) * 2 * (LAYER.facies > 0)
    volume = waveforms(truth, T - LAYER.top[..., None], 3) + 0.25 * band_noise(
        np.random.default_rng(0), SHAPE, 12
    )
    result = work.run(volume, classes="auto")
    assert (len(result.metrics["classes"]), len(result.metrics["misfit_by_classes"])) == (count, 13)


def test_a_line(work):
    line = facies_survey((300, 1, 60), seed=3)
    path = work.volume(waveforms(line.facies.T, T - 30.0, 3))
    result = seisml.facies(
        path, work.folder / "o", window={"top": 60, "length": 6}, classes=4, progress=False
    )
    assert adjusted_rand_index(cube(result.out / "facies.sgy")[0, :, 31], line.facies) > 0.95


def wells(work):
    """Two in each facies, away from its edges; the sand is thickest in the channel."""
    rows = [("well", "inline", "crossline", "class", "sand")]
    for k, name in enumerate(NAMES):
        cells = np.argwhere(ndimage.binary_erosion(LAYER.facies == k, np.ones((3, 3))))[[20, -20]]
        rows += [
            (f"=W{k}{n}", 1001 + i, 2001 + j, name.upper() if n else name, 12 - 4 * k + n / 2)
            for n, (i, j) in enumerate(cells)
        ]
    return work.text("wells.csv", rows)


def test_wells_anchor_the_classes_and_their_property_is_related_to_them(work):
    result = work.run(wells={"file": wells(work), "anchor": True})
    assert [row["name"] for row in result.metrics["classes"]] == list(NAMES)
    assert np.mean(mapped(result) == LAYER.facies + 1) > 0.97
    (sand,) = result.metrics["wells"]
    assert sand["by_class"]["1"] == [12, 12.5]
    assert sand["explained"] == pytest.approx(20 / 20.0625)
    assert sand["chance"] == pytest.approx(1 / 105, abs=0.01)  # the ways to pair eight wells
    assert table(result, "wells.csv")[1][0] == "'=W00"


def modelled(work):
    t, rng = np.arange(-10.0, 14) / 2, np.random.default_rng(0)
    examples = [
        (NAMES[k], *waveforms(np.array(k), t, rng.uniform(2.7, 3.3))) for k in [0, 1, 2, 3] * 6
    ]
    return {"file": work.text("models.csv", [("class", *2 * t), *examples]), "top": 0}


def test_modelled_waveforms_give_named_classes_with_honest_probabilities(work):
    result = work.run(700 * LAYER.volume, waveforms=modelled(work), subcube=[1, 1])
    right = mapped(result) == LAYER.facies + 1
    each = np.stack([mapped(result, f"probability_{k}") for k in (1, 2, 3, 4)])
    assert_allclose(each.sum(axis=0), 1, atol=1e-5)
    assert each.max(axis=0).mean() == pytest.approx(right.mean(), abs=0.02)
    assert right.mean() > 0.88
    assert result.metrics["waveform_gain"] == pytest.approx(700, rel=0.05)
    assert (
        np.mean(mapped(work.run(noisy(0.6), waveforms=modelled(work))) == LAYER.facies + 1) > 0.97
    )


@pytest.mark.parametrize("kind", ["som", "kmeans", "modelled"])
@pytest.mark.parametrize("released", [False, True], ids=["fresh", "format 1"])
def test_a_saved_model_maps_another_survey_at_another_interval_and_scale(work, kind, released):
    model = Path(__file__).parents[1] / "fixtures" / f"facies_{kind}_format_1.ckpt"
    if not released:
        result = work.run(
            **{"waveforms": modelled(work)} if kind == "modelled" else {"model": kind}
        )
        model = result.out / "model.ckpt"
        again = seisml.infer(model, work.folder / "again", progress=False)
        assert (again.out / "facies.csv").read_bytes() == (result.out / "facies.csv").read_bytes()
    other = {"inputs": [work.volume(50 * OTHER.volume[..., ::2], "b.sgy", 4)], "progress": False}
    window = {"top": work.horizon(OTHER.top, "b.txt")}
    applied = seisml.infer(model, work.folder / "other", window=window, **other)
    assert agreement(applied, OTHER.facies) > 0.85
    assert [word in " ".join(applied.metrics["warnings"]) for word in ("resampled", "RMS")] == [
        True
    ] * 2
    with pytest.raises(seisml.InputError, match="trained on 6"):
        seisml.infer(model, work.folder / "thick", window=window | {"length": 20}, **other)


def test_settings_of_the_training_horizon_do_not_apply_to_another(work):
    window = {"top": work.horizon(-LAYER.top, "up.txt"), "length": 6, "top_file": {"z_sign": -1}}
    model, other = work.run(window=window).out / "model.ckpt", {"top": work.horizon(LAYER.top)}
    assert agreement(seisml.infer(model, work.folder / "o", window=other, progress=False)) > 0.85


def test_bad_input(work):
    far = work.text("far.txt", [(5, 5, 60), (5, 6, 60), (6, 5, 60)])
    cases = {
        r"far\.txt: it lies off the survey": {"window": {"top": far, "length": 6}},
        "classes=9 is more than the objects": {
            "classes": 9,
            "window": {"top": 60, "length": 6, "inlines": [1001, 1002], "crosslines": [2001, 2003]},
        },
        "well Edge.* is outside the layer": {
            "wells": {"file": work.text("w.csv", [("well", "il", "xl"), ("Edge", 1050, 2001)])},
            "window": {"top": 60, "length": 6, "crosslines": [2002, 2060]},
        },
        "well Low.* it is at 110 ms": {
            "wells": {
                "file": work.text("z.csv", [("well", "il", "xl", "twt"), ("Low", 1005, 2005, 110)])
            }
        },
        "needs a layer": {"window": {"top": 60}},
        "no live data": {"window": {"top": 116, "length": 6}},
        "odd sizes": {"subcube": [2, 3]},
        "needs wells": {"wells": {"anchor": True}},
        "Give longer ones": {"waveforms": modelled(work) | {"top": 10}},
    }
    for message, settings in cases.items():
        with pytest.raises(seisml.InputError, match=message):
            work.run(**settings)
    assert not list(work.folder.glob("out*"))


@pytest.mark.gpu
def test_the_gpu_gives_the_cpus_map(default, tmp_path):
    on_cpu = seisml.infer(default.out / "model.ckpt", tmp_path, trainer="cpu")
    assert np.mean(mapped(on_cpu) == mapped(default)) > 0.999
