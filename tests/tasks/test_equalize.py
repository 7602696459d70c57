import re
from pathlib import Path

import numpy as np
import pytest
from helpers import cube, rms
from jobs import job
from scipy import ndimage
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, smooth_field
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import nrms_percent
from seisml.synthetic.timelapse import reshaped, time_lapse_survey

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH = Earth((16, 20, 200), seed=2)
REPEAT = time_lapse_survey(EARTH, noise=0.05, seed=3)
WINDOW, DEEP = {"top": 20, "base": 4 * REPEAT.overburden}, np.s_[..., REPEAT.overburden : -8]
NETWORK = {"model": "tcn", "trainer": {"max_epochs": 2}, "model.windows": 128, "finetune.steps": 2}


def equalized(folder, base=REPEAT.base, monitor=REPEAT.monitor, **settings):
    folder.mkdir(exist_ok=True)
    files = [write_segy(folder / f"{n}.sgy", v) for n, v in (("b", base), ("m", monitor))]
    settings = {
        "window": WINDOW,
        "model": "wiener",
        "progress": False,
        "change.method": "none",
    } | settings
    run = seisml.equalize(*files, folder / "out", **settings)
    return run, cube(run.out / "equalized.sgy")


def kept(run, name="m"):
    return [stage["stage"] for stage in run.metrics["matched"][name]["stages"] if stage["kept"]]


@pytest.fixture(scope="module")
def default(tmp_path_factory):
    return equalized(tmp_path_factory.mktemp("default"), save=["time_strain", "maps"])


def test_the_monitor_is_matched_below_the_window_and_keeps_its_anomaly(default):
    run, result = default
    assert nrms_percent(REPEAT.truth[DEEP], result[DEEP]) < 9.1
    change = REPEAT.truth - EARTH.image()
    assert np.sum((result - REPEAT.base) * change) / np.sum(change**2) == pytest.approx(1, abs=0.07)
    assert cube(run.out / "difference.sgy") == pytest.approx(result - REPEAT.base, abs=1e-5)
    assert {"gain", "phase", "statics", "local_gain", "wiener"} <= set(kept(run))


def test_the_reported_nrms_is_that_of_the_files(default):
    run, result = default
    below = np.s_[..., REPEAT.overburden + 1 :]
    *_, last = run.metrics["matched"]["m"]["repeatability"].values()
    assert last["reservoir"]["nrms"] == pytest.approx(
        nrms_percent(REPEAT.base[below], result[below])
    )
    maps = np.genfromtxt(run.out / "maps/m.csv", delimiter=",", names=True)
    expected = nrms_percent(REPEAT.base[below][1, 3], result[below][1, 3])
    assert maps["reservoir_nrms_after"][23] == pytest.approx(expected, rel=1e-4)


def test_the_delay_below_the_reservoir_is_measured_and_can_be_removed(tmp_path):
    earth = Earth((1, 30, 300))
    delay = 2 * np.clip((np.arange(300) - 150) / 80, 0, 1)
    run, result = equalized(tmp_path, earth.image(), 3 * earth.image(delay), save=["time_strain"])
    deep = np.s_[..., 250:285]
    assert cube(run.out / "time_shift.sgy")[deep] == pytest.approx(8, abs=0.3)
    assert np.median(cube(run.out / "time_strain.sgy")[..., 180:200]) == pytest.approx(0.025, 0.15)
    assert nrms_percent(earth.image()[deep], result[deep]) > 80
    assert nrms_percent(earth.image()[deep], cube(run.out / "aligned.sgy")[deep]) < 4


def test_the_base_outside_the_window_has_no_effect_even_with_a_network(tmp_path):
    other = REPEAT.base[:6].copy()
    other[..., REPEAT.overburden + 1 :] *= -50
    other[..., :5] = 7
    always = {**NETWORK, "holdout.judge": False}
    first, second = (
        equalized(tmp_path / name, base, REPEAT.monitor[:6], **always)[1]
        for name, base in (("a", REPEAT.base[:6]), ("b", other))
    )
    assert np.array_equal(first, second)


def test_train_then_infer_in_small_tiles_equals_run(tmp_path):
    monitor = REPEAT.monitor.copy()
    monitor[:5, :7], monitor[9, 9], monitor[12:, :, :30] = 0, 0, 0
    settings = {**NETWORK, "holdout.judge": False, "window.crosslines": [2001, 2012]}
    run, result = equalized(tmp_path, monitor=monitor, **settings)
    again = seisml.infer(run.out / "model.ckpt", tmp_path / "again", memory="1MB", progress=False)
    assert again.metrics["tiles"] > 3
    assert not result[monitor == 0].any()
    for name in ("equalized", "time_shift", "aligned"):
        assert cube(again.out / f"{name}.sgy") == pytest.approx(
            cube(run.out / f"{name}.sgy"), abs=2e-3
        )


def test_stages_that_only_fit_noise_are_dropped(tmp_path):
    rng = np.random.default_rng(0)
    base, monitor = (EARTH.image() + 0.3 * band_noise(rng, EARTH.shape, 9) for _ in range(2))
    run, _ = equalized(tmp_path, base, monitor, **NETWORK | {"trainer": {"max_epochs": 15}})
    assert set(kept(run)) <= {"gain"}, "mixing traces would lower the NRMS, and match nothing"
    events = EventAccumulator(str(run.out / "tensorboard")).Reload()
    assert len(events.Scalars("tcn/val_loss")) == 3


def test_a_drift_is_corrected_though_the_middle_of_the_window_gains_nothing(tmp_path):
    drifting = EARTH.image(0.01 * (np.arange(200) - REPEAT.overburden * 0.4))
    run, result = equalized(tmp_path, EARTH.image(), drifting, stages=["trend"])
    assert "trend" in kept(run)
    before, after = (nrms_percent(EARTH.image()[DEEP], own[DEEP]) for own in (drifting, result))
    assert after < before / 3


def test_a_misplaced_monitor_is_moved_back(tmp_path):
    earth = ndimage.gaussian_filter(Earth((24, 30, 200), seed=2).image(), (1, 1, 0))
    run, result = equalized(tmp_path, earth, ndimage.shift(earth, (0.7, -1.1, 0), mode="nearest"))
    inner = np.s_[4:-4, 4:-4, REPEAT.overburden : -8]
    assert nrms_percent(earth[inner], result[inner]) < 3
    (found,) = (own for own in run.metrics["matched"]["m"]["stages"] if own["stage"] == "position")
    assert list(map(float, re.findall(r"-?\d\.\d+", found["found"]))) == pytest.approx(
        [0.7, -1.1], abs=0.08
    )


@pytest.mark.slow
def test_a_sag_of_more_than_a_period_is_carried_in_under_gas_whatever_the_tiles(tmp_path):
    rng, shape = np.random.default_rng(0), (6, 90, 220)
    _, j, t = np.indices(shape)
    column, layers = np.exp(-(((j - 45) / 22) ** 2)), band_noise(rng, shape, 9, 6)
    sag = 13 * column * np.clip((t - 110) / 40, 0, 1)
    gas = 6 * column * (abs(t - 130) < 20) * band_noise(rng, shape, 9, 3)
    late = ndimage.map_coordinates(
        layers, np.indices(shape) - [0 * sag, 0 * sag, sag], mode="nearest"
    )
    pair = layers + 0.3 * band_noise(rng, shape, 9), late + gas + 0.3 * band_noise(rng, shape, 9)
    whole, tiled = (
        cube(
            equalized(
                tmp_path / own, *pair, window={"top": 20, "base": 400}, stages=[], memory=own
            )[0].out
            / "time_shift.sgy"
        )
        for own in ("2GB", "1MB")
    )
    assert np.quantile(np.abs(whole / 4 - sag)[..., 175:195], 0.95) < 1
    assert tiled == pytest.approx(whole, abs=0.01)


def test_a_jump_of_the_shift_at_a_fault_stays_sharp(tmp_path):
    earth, step = Earth((1, 40, 300)), 3.0 * (np.arange(40) >= 20)[:, None]
    delay = step * np.clip((np.arange(300) - 150) / 40, 0, 1)
    run, _ = equalized(tmp_path, earth.image(), earth.image(delay))
    assert np.abs(cube(run.out / "time_shift.sgy")[0, :, 230:280] / 4 - step).max() < 0.7


def test_the_network_is_kept_where_no_linear_filter_can_help(tmp_path):
    pair = EARTH.image(), EARTH.image() + 0.4 * np.abs(EARTH.image())
    settings = {"model": "tcn", "trainer": {"max_epochs": 8, "batch_size": 8}, "finetune.steps": 0}
    run, result = equalized(tmp_path / "tcn", *pair, **settings)
    linear = equalized(tmp_path / "wiener", *pair)[1]
    assert "network" in kept(run)
    assert rms((result - pair[0])[DEEP]) < 0.8 * rms((linear - pair[0])[DEEP])


def test_only_a_centred_network_can_advance_a_late_monitor(tmp_path):
    rng = np.random.default_rng(0)
    base = rng.normal(size=(1, 40, 200))
    settings = {"model": "tcn", "preset": "published", "finetune.steps": 0, "tcn.layers": 2}
    settings |= {"tcn.kernel": 3, "trainer": {"max_epochs": 15, "batch_size": 8}}
    causal, centred = (
        equalized(
            tmp_path / str(own), base, np.roll(base, 2, -1), **settings, **{"tcn.causal": own}
        )
        for own in (True, False)
    )
    assert nrms_percent(base[DEEP], centred[1][DEEP]) < 25
    assert nrms_percent(base[DEEP], causal[1][DEEP]) > 130
    assert any("hardly resembles" in text for text in causal[0].metrics["warnings"])


@pytest.mark.slow
def test_published_fine_tuning_fits_each_traces_own_difference(tmp_path):
    base = EARTH.image()[:1]
    monitor = base * np.where(np.arange(20) % 2, 0.6, 1.4)[:, None]
    settings = {
        "model": "tcn",
        "preset": "published",
        "trainer": {"max_epochs": 10, "batch_size": 4},
    }
    settings |= {"tcn.layers": 2, "finetune": {"steps": 60, "learning_rate": 0.01}}
    run, result = equalized(tmp_path, base, monitor, **settings)
    stages = run.metrics["matched"]["m"]["repeatability"]
    assert nrms_percent(base[DEEP], result[DEEP]) < 0.4 * stages["Network"]["reservoir"]["nrms"]


@pytest.mark.parametrize("preset", ["default", "published"])
def test_identical_surveys_come_out_unchanged(tmp_path, preset):
    run, result = equalized(tmp_path, REPEAT.base, REPEAT.base, model="tcn", preset=preset)
    assert np.array_equal(result, REPEAT.base.astype(np.float32))
    assert not cube(run.out / "difference.sgy").any()
    assert np.abs(cube(run.out / "time_shift.sgy")).max() < 0.01


@pytest.mark.parametrize(("base", "monitor"), [(1e-9, 1e9), (1e9, 1e-9)])
def test_amplitudes_do_not_matter(tmp_path, default, base, monitor):
    result = equalized(tmp_path, base * REPEAT.base, monitor * REPEAT.monitor)[1]
    assert nrms_percent(result / base, default[1]) < 0.05


def test_reversed_polarity_and_a_large_bulk_shift_are_undone(tmp_path):
    base = band_noise(np.random.default_rng(0), (4, 20, 200), 9)
    run, result = equalized(tmp_path, base, -np.roll(base, -14, -1), **{"window.top": 80})
    assert nrms_percent(base[DEEP], result[DEEP]) < 2
    assert re.match(
        r"late by -5[56]\.\d+ ms, phase -?1(7[5-9]|80)°",
        run.metrics["matched"]["m"]["stages"][1]["found"],
    )


def test_an_anomaly_inside_the_window_is_erased_and_reported_unless_excluded(tmp_path):
    earth = Earth((24, 24, 120))
    statics = 0.8 * smooth_field(np.random.default_rng(0), (24, 24, 1), (14, 14, 1))
    gain, (i, j) = np.ones((24, 24, 1)), np.ogrid[:24, :24]
    gain[(abs(i - 12) < 4) & (abs(j - 12) < 4)] = 1.5
    polygon = tmp_path / "reservoir.txt"
    polygon.write_text("inline crossline\n1009 2009\n1009 2017\n1017 2017\n1017 2009\n")
    pair, inside = (earth.image(), gain * earth.image(statics)), np.s_[10:15, 10:15, 10:110]
    whole = {"top": 0, "base": 476}
    run, result = equalized(tmp_path / "all", *pair, window=whole)
    assert rms(result[inside]) / rms(pair[0][inside]) < 1.05
    assert any("It lay in the design window" in text for text in run.metrics["warnings"])
    run, result = equalized(tmp_path / "excluded", *pair, window=whole | {"exclude": [polygon]})
    assert nrms_percent(1.5 * pair[0][inside], result[inside]) < 10
    assert run.metrics["matched"]["m"]["anomaly"]["kept"] == pytest.approx(1, abs=0.05)
    assert any("interpolated from around" in text for text in run.metrics["warnings"])


@pytest.mark.slow
def test_a_large_survey_is_fitted_on_patches(tmp_path):
    repeat = time_lapse_survey(Earth((30, 40, 200)), noise=0.05)
    result = equalized(tmp_path, repeat.base, repeat.monitor, sample_size=90_000)[1]
    assert nrms_percent(repeat.truth[DEEP], result[DEEP]) < 9


def test_several_monitors_share_a_base_and_dead_traces_stay_out(tmp_path):
    base, image = EARTH.image()[:8], EARTH.image()[:8]
    base[2:5, 3:6] = 0
    volumes = {"base": base, "y1": 2 * EARTH.image(1.0)[:8], "y2": reshaped(image, -1, 1)}
    files = [write_segy(tmp_path / f"{name}.sgy", volume) for name, volume in volumes.items()]
    run = seisml.equalize(files[0], files[1:], tmp_path / "o", window=WINDOW, model="wiener")
    for name in ("y1", "y2"):
        assert nrms_percent(image[DEEP], cube(run.out / name / "equalized.sgy")[DEEP]) < 3
        assert not cube(run.out / name / "difference.sgy")[2:5, 3:6].any()
    with pytest.raises(seisml.InputError, match="holds operators for y1, y2"):
        seisml.infer(run.out / "model.ckpt", tmp_path / "p", monitor=files[:0:-1])


def test_a_checkpoint_refuses_another_sample_interval(tmp_path, default):
    files = {
        key: write_segy(tmp_path / f"{key}.sgy", REPEAT.base, 2) for key in ("base", "monitor")
    }
    with pytest.raises(seisml.InputError, match="samples every 4 ms"):
        seisml.infer(default[0].out / "model.ckpt", tmp_path / "o", **files)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": {}}, "No design window is set"),
        ({"window": {"top": 2000, "base": 3000}}, "outside the data"),
        ({"window": {"top": 300, "base": 200}}, "top lies below the base"),
        ({"window": {"top": 200, "base": 280}}, "too short for the operator"),
        ({"model": "tcn", "tcn.layers": 8}, "too short for the operator"),
        ({"monitor": REPEAT.monitor * (np.arange(200) > 160)}, "nowhere both live"),
        ({"base": REPEAT.base * (np.arange(200) > 160)}, "dead or muted throughout"),
        ({"monitor": 0 * REPEAT.monitor}, "all its samples are zero"),
        ({"preset": "published"}, "a network alone"),
        ({"stages": ["wiener", "wiener"]}, "repeats a stage"),
    ],
)
def test_bad_input_is_refused_and_leaves_nothing(tmp_path, settings, message):
    with pytest.raises(seisml.InputError, match=message):
        equalized(tmp_path, **settings)
    assert not (tmp_path / "out").exists()


def test_surveys_that_do_not_overlap_or_lack_a_partner_are_refused(tmp_path):
    base = write_segy(tmp_path / "b.sgy", REPEAT.base)
    apart = write_segy(tmp_path / "m.sgy", REPEAT.base, origin=(40, 0))
    with pytest.raises(seisml.InputError, match="shares no trace"):
        seisml.equalize(base, apart, tmp_path / "o", window=WINDOW)
    with pytest.raises(seisml.InputError, match="Set both base= and monitor="):
        seisml.equalize(base, [], tmp_path / "o", window=WINDOW)


def test_a_network_named_by_custom_module_plugs_in(tmp_path, monkeypatch):
    released = Path(__file__).parents[1] / "fixtures/format_1/inputs/released_network.py"
    (tmp_path / "my_network.py").write_text(released.read_text())
    monkeypatch.chdir(tmp_path)
    own, base = {"custom.module": "my_network:Filter"}, EARTH.image()[:6]
    settings = {
        "model": "custom",
        "stages": [],
        "trainer": {"learning_rate": 0.03, "max_epochs": 8},
    }
    run, result = equalized(tmp_path, base, reshaped(base, 0.7, 0), **settings, **own)
    assert nrms_percent(base[DEEP], result[DEEP]) < 20
    with pytest.raises(seisml.InputError, match="imports nothing that a checkpoint names"):
        seisml.infer(run.out / "model.ckpt", tmp_path / "refused")
    again = seisml.infer(run.out / "model.ckpt", tmp_path / "again", **own)
    assert np.array_equal(cube(again.out / "equalized.sgy"), result)


@pytest.mark.parametrize(
    ("task", "name"), [("equalize", "equalized.sgy"), ("offsets", "equalized/0.sgy")]
)
def test_released_checkpoints_still_match_their_surveys(tmp_path, task, name):
    given = {
        k: v for k, v in job(task, tmp_path).items() if k in ("base", "monitor", "inputs", "target")
    }
    run = seisml.infer(
        Path(__file__).parents[1] / f"fixtures/{task}_format_1.ckpt", tmp_path / "o", **given
    )
    fixed, result = cube(given.get("base") or given["target"]), cube(run.out / name)
    assert nrms_percent(*(v[..., 20:70] / rms(v[..., 20:70]) for v in (fixed, result))) < 20
    assert "Network" in next(iter(run.metrics["matched"].values()))["repeatability"]


def quickly(base, monitor, folder, last=480, **settings):
    pair = (seisml.as_volume(volume, 4.0) for volume in (base, monitor))
    fixed = {"preset": "classical", "change": {"method": "none"}, "progress": False}
    return seisml.equalize(*pair, folder, window={"top": 20, "base": last}, **fixed, **settings)


def test_a_noisier_monitor_keeps_its_signal_as_loud_as_the_bases(tmp_path):
    image = Earth((20, 30, 170), seed=8).image()
    image /= rms(image)
    base, monitor = (
        image + level * band_noise(np.random.default_rng(k), image.shape, 9)
        for k, level in enumerate((0.1, 0.9))
    )
    for level, expected in (("signal", 1), ("rms", rms(base[..., 5:90]) / rms(monitor[..., 5:90]))):
        run = quickly(base, 5 * monitor, tmp_path / level, level=level, stages=[])
        kept = np.vdot(image, run.read("equalized")) / np.vdot(image, image)
        assert kept == pytest.approx(expected, abs=0.05)
        assert any("noisier than the base" in w for w in run.metrics["warnings"]) == (expected == 1)


def test_infer_says_first_that_a_fresh_fit_would_do_much_better(tmp_path):
    earth = Earth((12, 14, 170), seed=8)
    base, own, other = (earth.image(delay) for delay in (0, 2, 1))
    run = quickly(base, own, tmp_path / "run", stages=["phase"])
    for name, monitor in (("own", own), ("other", other)):
        pair = {"base": seisml.as_volume(base, 4.0), "monitor": seisml.as_volume(monitor, 4.0)}
        again = seisml.infer(run.out / "model.ckpt", tmp_path / name, progress=False, **pair)
        is_stale = again.metrics["verdict"].startswith("The stored operators do not suit")
        assert (
            is_stale
            == any("fresh fit" in w for w in again.metrics["warnings"])
            == (name == "other")
        )


CLEAN, ECHO = (Earth((16, 20, 200), seed=8).image(delay) for delay in (0, 9))
CLEAN, ECHO = CLEAN / rms(CLEAN), ECHO / rms(CLEAN)
BELOW = np.s_[..., 122:185]


def repeated(monitor, folder, noise=0.05, **settings):
    """The run, and its NRMS below the window against the earth."""
    first, second = (band_noise(np.random.default_rng(k), CLEAN.shape, 9) for k in (0, 1))
    run = quickly(CLEAN + 0.05 * first, monitor + noise * second, folder, **settings)
    (matched,) = run.metrics["matched"]
    return kept(run, matched), nrms_percent(CLEAN[BELOW], run.read("equalized")[BELOW])


def test_a_ghosts_notch_is_filled_where_a_short_filter_cannot(tmp_path):
    ghosted = CLEAN - 0.7 * ECHO
    stages, left = repeated(ghosted, tmp_path / "a", 0.01, stages=["phase", "wavelet", "wiener"])
    assert "wavelet" in stages
    assert left < 0.7 * repeated(ghosted, tmp_path / "b", 0.01, stages=["phase", "wiener"])[1]


def test_a_gain_curve_that_levels_off_is_not_carried_on_below_the_window(tmp_path):
    gain = 10 ** (0.5 * np.tanh(np.arange(200) / 40))
    stages, left = repeated(gain * CLEAN, tmp_path)
    assert "trend" in stages
    assert left < 10


def test_a_burst_in_the_window_that_only_the_monitor_has_spoils_no_operator(tmp_path):
    burst = CLEAN.copy()
    burst[4:10, :, 50:70] += 30 * band_noise(np.random.default_rng(2), (6, 20, 20), 9, 2)
    assert repeated(2 * burst, tmp_path / "a")[1] < 6
    assert repeated(2 * burst, tmp_path / "b", screen=False)[1] > 20


def test_a_decay_of_the_signal_is_removed_though_noise_keeps_the_rms_level(tmp_path):
    rng, decay = np.random.default_rng(2), np.exp(-np.arange(200) / 300)
    earth, noise = (band_noise(rng, (20, 30, 200), 9, lateral) for lateral in (6, 0))
    monitor = decay * earth + (1 - decay**2) ** 0.5 * noise
    result = quickly(earth, monitor, tmp_path, last=600, stages=["trend"]).read("equalized")
    for times in np.s_[..., 10:50], np.s_[..., 150:190]:
        signal = np.vdot(earth[times], result[times]) / np.vdot(earth[times], earth[times])
        assert signal == pytest.approx(1, abs=0.08)
