import subprocess
import sys

import numpy as np
import pytest
import segyio
from helpers import cube, rms
from scipy import ndimage

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import delayed
from seisml.synthetic.scores import nrms_percent, true_snr_db
from seisml.synthetic.timelapse import reshaped

pytestmark = pytest.mark.usefixtures("without_figures")
EARTH = Earth((16, 48, 140), seed=1)
IMAGE, INNER = EARTH.image(), np.s_[..., 20:-20]
CLASSICAL = {"preset": "classical"}
SPANS = (0, 30), (10, 40), (20, 48)


def noise(seed, level):
    return level * band_noise(np.random.default_rng(seed), IMAGE.shape, 9)


def strips(folder, volumes, spans=SPANS):
    return [
        write_segy(folder / f"s{k}.sgy", volume[:, first:stop], origin=(0, first))
        for k, (volume, (first, stop)) in enumerate(zip(volumes, spans, strict=False))
    ]


def merged(files, folder, **settings):
    run = seisml.merge(files, folder / "out", progress=False, overwrite=True, **settings)
    return run, seisml.open_volume(run.out / "stack.sgy").read()


def column(run, key):
    return [survey[key] for survey in run.metrics["surveys"].values()]


def test_the_published_sum_is_the_papers_formula(tmp_path):
    files = strips(tmp_path, [IMAGE + noise(0, 0.2), 5 * (IMAGE + noise(1, 1))], [(0, 48)] * 2)
    tie = {"phase": False, "shifts": False, "gains": [2, 0.4]}
    run, stack = merged(files, tmp_path, preset="published", tie=tie, save=["semblance"])
    s = np.stack([cube(run.out / f"semblance/s{k}.sgy") for k in range(2)])
    kd = np.stack([2 * cube(files[0]), 0.4 * cube(files[1])])
    assert stack == pytest.approx((s * kd).sum(0) / s.sum(0), abs=1e-4)
    assert 0 <= s.min() < s[1].mean() < s[0].mean() < s.max() <= 1


def test_polarity_phase_time_and_gain_are_tied_through_a_chain_of_overlaps(tmp_path):
    volumes = IMAGE, -700 * delayed(IMAGE, 6), 1e-6 * reshaped(delayed(IMAGE, -3), 1.0, 0)
    run, stack = merged(
        strips(tmp_path, volumes, [(0, 20), (10, 36), (26, 48)]), tmp_path, **CLASSICAL
    )
    assert np.abs(column(run, "phase")) == pytest.approx([0, 180, 57.3], abs=4)
    assert column(run, "bulk_shift") == pytest.approx([0, 24, -12], abs=0.6)
    assert column(run, "gain") == pytest.approx([1, 1 / 700, 1e6], rel=0.03)
    assert nrms_percent(IMAGE[INNER], stack[INNER]) < 7
    assert "polarity of s1 was reversed" in run.metrics["verdict"]


@pytest.mark.parametrize("count", [2, 3])
def test_noise_does_not_bias_the_gains(tmp_path, count):
    volumes = [
        gain * (IMAGE + noise(k, level))
        for k, (gain, level) in enumerate(((1, 0.2), (4, 1.3), (0.5, 0.7)))
    ]
    run, _ = merged(strips(tmp_path, volumes[:count]), tmp_path, **CLASSICAL)
    assert column(run, "gain") == pytest.approx([1, 0.25, 2][:count], rel=0.07)


FIELD = Earth((40, 60, 170), seed=2).image()
VINTAGES = (0, 24), (12, 48), (36, 60)


def shaped(volume, response):
    """`response` is a function of the frequency over the dominant one."""
    spectrum = np.fft.rfft(volume, 512) * response(9 * np.fft.rfftfreq(512))
    return np.fft.irfft(spectrum)[..., : volume.shape[-1]]


def field_noise(seed, lateral=2):
    return band_noise(np.random.default_rng(seed), FIELD.shape, 9, lateral)


def dull(f):
    return np.exp(-0.8 * f + 1j * (0.5 - 0.6 * f**2))


def ghosted(f):
    return 1 - 0.6 * np.exp(-3.3j * f)


def test_wavelets_are_matched_through_a_survey_between(tmp_path):
    volumes = [FIELD, 30 * shaped(FIELD, dull), shaped(FIELD, ghosted)]
    files = strips(tmp_path, volumes, VINTAGES)
    run, stack = merged(files, tmp_path)
    assert column(run, "wavelet") == ["kept", "matched", "matched"]
    assert nrms_percent(FIELD[:, 48:][INNER], stack[:, 48:][INNER]) < 8
    for left in run.metrics["mis_ties"].values():
        assert left["nrms"] < 10 < 25 < left["nrms_before"]
        assert abs(left["shift"]) < 0.5
    _, stack = merged(files, tmp_path, preset="published")
    assert nrms_percent(FIELD[:, 48:][INNER], stack[:, 48:][INNER]) > 25


@pytest.mark.parametrize("noisy", [0, 1])
def test_noise_in_either_survey_does_not_bias_the_filter(tmp_path, noisy):
    volumes = [FIELD, shaped(FIELD, ghosted)]
    volumes[noisy] = volumes[noisy] + 0.5 * field_noise(0, 0)
    files = strips(tmp_path, volumes, [(0, 40), (20, 60)])
    _, stack = merged(files, tmp_path, denoise={"radius": 0})
    truth, found = (np.fft.rfft(v[:, 40:] * np.hanning(170)) for v in (FIELD, stack))
    for band in np.s_[10:16], np.s_[16:22], np.s_[22:28]:
        response = np.vdot(truth[..., band], found[..., band]) / np.sum(abs(truth[..., band]) ** 2)
        assert abs(response - 1) < 0.13


def test_a_band_of_noise_is_not_raised_and_the_other_survey_fills_it(tmp_path):
    def high(volume):
        return shaped(volume, lambda f: f > 1.35)[INNER]

    legacy = shaped(FIELD, lambda f: np.exp(-((f / 1.05) ** 8))) + 0.15 * field_noise(0, 0)
    files = strips(tmp_path, [FIELD + 0.3 * field_noise(1, 0), legacy], [(0, 44), (10, 60)])
    run, stack = merged(files, tmp_path, denoise={"radius": 0})
    gain = column(run, "gain")[1]
    assert rms(high(stack[:, 46:])) < 1.2 * gain * rms(high(legacy[:, 46:]))
    truth, found = high(FIELD[:, 18:36]), high(stack[:, 18:36])
    assert np.vdot(truth, found) / np.vdot(truth, truth) > 0.8
    # The other way round, the band that the reference lacks is not thrown away in silence.
    run, _ = merged(files, tmp_path, reference=files[1], preset="classical")
    assert any("s0 has signal that the reference lacks" in w for w in run.metrics["warnings"])


def test_a_wavelet_that_changes_with_time_is_followed(tmp_path):
    late = np.linspace(0, 1, 170)
    volumes = [FIELD, (1 - late) * FIELD + late * 0.5 * shaped(FIELD, ghosted)]
    run, stack = merged(strips(tmp_path, volumes, [(0, 40), (20, 60)]), tmp_path)
    assert column(run, "wavelet")[1] == "matched, by time"
    assert nrms_percent(FIELD[:, 40:][INNER], stack[:, 40:][INNER]) < 15


def test_surveys_that_match_keep_their_wavelets_and_the_gain_is_honest(tmp_path):
    volumes = [FIELD + 0.6 * field_noise(k, 0.7) for k in range(3)]
    run, stack = merged(strips(tmp_path, volumes, [(0, 60)] * 3), tmp_path, save=["semblance"])
    assert column(run, "wavelet") == ["kept"] * 3
    gain = true_snr_db(FIELD, stack) - true_snr_db(FIELD, np.mean(volumes, axis=0))
    assert gain > 1.5
    assert -2 < run.metrics["estimated_gain_db"]["best"] - gain < 1
    assert 0.5 < cube(run.out / "semblance/s0.sgy").mean() < 0.9


def test_a_tiny_overlap_gets_no_filter_and_is_named(tmp_path):
    volumes = [
        own[:3] + 0.3 * field_noise(k)[:3] for k, own in enumerate((FIELD, shaped(FIELD, dull)))
    ]
    run, _ = merged(strips(tmp_path, volumes, [(0, 32), (29, 60)]), tmp_path, **CLASSICAL)
    assert column(run, "wavelet") == ["kept", "kept"]
    assert any("overlap of s0 and s1 is too small" in text for text in run.metrics["warnings"])


def test_no_seam_shows_where_surveys_of_different_time_end(tmp_path):
    flat = band_noise(np.random.default_rng(0), (1, 1, 140), 9) * np.ones((16, 48, 1))
    late = delayed(flat, 2.5 * np.linspace(-1, 1, 16)[:, None, None])
    _, stack = merged(strips(tmp_path, [flat, late], [(0, 32), (16, 48)]), tmp_path)
    steps = np.sqrt(np.square(np.diff(stack[INNER], axis=1)).mean(axis=(0, 2)))
    assert steps.max() < 0.1 * rms((late - flat)[INNER])


def test_noisy_surveys_gain_and_clean_ones_are_not_smoothed(tmp_path):
    stacks = azimuth_survey(EARTH, count=3, shift=0.1).stacks
    live = np.array([(np.arange(48) >= a) & (np.arange(48) < b) for a, b in SPANS])[
        :, None, :, None
    ]
    _, stack = merged(strips(tmp_path, stacks), tmp_path)
    assert true_snr_db(IMAGE, stack) > true_snr_db(IMAGE, (stacks * live).sum(0) / live.sum(0)) + 2
    assert nrms_percent(IMAGE, merged(strips(tmp_path, [IMAGE] * 3), tmp_path)[1]) < 1


@pytest.mark.slow
def test_the_result_does_not_depend_on_memory_and_holes_stay_dead(tmp_path):
    earth = Earth((60, 64, 60))
    volumes = azimuth_survey(earth, count=2).stacks
    volumes[:, :9, 50:], volumes[0, 20:23, 20:22], volumes[:, 50:, :, :15] = 0, 0, 0
    files = strips(tmp_path, volumes, [(0, 50), (12, 64)])
    settings = {"steps": ["smooth", "selective_stack", "bandwidth"], "align.radius": 1}
    whole = merged(files, tmp_path, **settings)[1]
    run, tiled = merged(files, tmp_path, memory="1MB", **settings)
    assert run.metrics["tiles"] > 3
    assert tiled == pytest.approx(whole, abs=1e-3)
    assert np.array_equal(tiled != 0, volumes[1] != 0)


def test_different_start_times_and_intervals_land_on_their_union(tmp_path):
    def traces(ms):
        return (
            sum(ricker(ms - at, 40) * (-1) ** k for k, at in enumerate(range(60, 900, 70))) + 1e-4
        )

    shallow, deep = np.arange(0, 600, 4), np.arange(200, 900, 2)
    files = [
        write_segy(tmp_path / "a.sgy", traces(shallow) * np.ones((8, 9, 1))),
        write_segy(tmp_path / "b.sgy", traces(deep) * np.full((8, 9, 1), 3), 2, 200, origin=(2, 0)),
    ]
    run, stack = merged(files, tmp_path)
    with segyio.open(run.out / "stack.sgy") as file:
        assert file.samples.tolist() == list(range(0, 900, 2))
    assert nrms_percent(traces(np.arange(0, 900, 2)), stack[4, 4]) < 3
    assert not stack[0, :, 300:].any()
    assert not stack[9, :, :100].any()


def on_bins(path, corner, step, shape, first):
    """Two dipping events, at coordinates `corner + step * (crossline + i inline)`."""
    i, j = np.indices(shape)
    places = corner + step * (j + 1j * i)
    write_segy(path, ground(places), origin=first)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for header, place in zip(file.header, places.ravel(), strict=True):
            header.update({181: round(100 * place.real), 185: round(100 * place.imag)})
    return path


def ground(places):
    x, y, t = places.real[..., None] - 1000, places.imag[..., None] - 1000, np.arange(100)
    return ricker(t - 30 - 0.03 * x, 9) - ricker(t - 70 + 0.02 * y + 0.01 * x, 9) + 1e-3


@pytest.mark.parametrize(
    ("step", "shape", "regridded"),
    [(20 * np.exp(0.5j), (24, 24), True), (12.5, (36, 36), True), (25j, (18, 18), False)],
)
def test_other_bins_are_regridded_by_coordinates(tmp_path, step, shape, regridded):
    corner = 1250 + 1050j + (300 if step == 25j else 0)
    files = [
        on_bins(tmp_path / "a.sgy", 1000 + 1000j, 25, (16, 18), (0, 0)),
        on_bins(tmp_path / "b.sgy", corner, step, shape, (500, 40)),
    ]
    run, _ = merged(files, tmp_path, denoise={"radius": 0})
    assert column(run, "regridded") == [False, regridded]
    with segyio.open(run.out / "stack.sgy", ignore_geometry=True) as file:
        x, y, inline, crossline = (file.attributes(byte)[:] for byte in (181, 185, 189, 193))
        traces = file.trace.raw[:]
    places = (x + 1j * y) / 100
    assert places == pytest.approx(
        1000 + 1000j + 25 * (crossline - 2001 + 1j * (inline - 1001)), abs=0.1
    )
    assert len(traces) > 1.3 * 16 * 18
    assert nrms_percent(ground(places), traces) < 5


def test_the_grid_and_the_reference_can_be_chosen(tmp_path):
    files = [
        on_bins(tmp_path / "a.sgy", 1000 + 1000j, 25, (10, 10), (0, 0)),
        on_bins(tmp_path / "b.sgy", 1100 + 1100j, 12.5, (20, 20), (500, 40)),
    ]
    run, _ = merged(files, tmp_path, grid=files[1], reference=files[1], **CLASSICAL)
    volume = seisml.open_volume(run.out / "stack.sgy")
    assert volume.geometry.spacing == pytest.approx((12.5, 12.5), abs=0.01)
    assert (volume.inlines[0], column(run, "gain")[1]) == (1493, 1)


@pytest.mark.parametrize("kind", ["polygons", "fold_maps"])
def test_a_survey_gives_way_outside_its_full_fold(tmp_path, kind):
    files, given = strips(tmp_path, [IMAGE] * 3, [(0, 48)] * 3), tmp_path / "cover.txt"
    given.write_text("inline crossline\n1001 2001\n1001 2024\n1016 2024\n1016 2001\n")
    if kind == "fold_maps":
        write_charisma(
            given,
            seisml.open_volume(files[1]),
            np.tile(np.where(np.arange(48) < 24, 60.0, 0), (16, 1)),
        )
    run, _ = merged(files, tmp_path, coverage={kind: ["none", given, "none"]}, **CLASSICAL)
    weights = np.genfromtxt(run.out / "maps.csv", delimiter=",", names=True)["weight_s1"][:48]
    assert weights[:17] == pytest.approx(1 / 3, abs=0.01)
    assert np.all(np.diff(weights[17:25]) < 0)
    assert weights[24:].max() < 0.002


def test_surveys_apart_merge_with_a_warning(tmp_path):
    run, stack = merged(strips(tmp_path, [IMAGE, 50 * IMAGE], [(0, 20), (28, 48)]), tmp_path)
    assert any("could not be tied" in text for text in run.metrics["warnings"])
    assert not stack[:, 20:28].any()
    assert rms(stack[:, 28:]) == pytest.approx(rms(IMAGE[:, :20]), rel=0.01)


def test_bad_input(tmp_path):
    files = strips(tmp_path, [IMAGE, IMAGE, noise(0, 1)])
    for inputs, settings, message in (
        (files[:1], {}, "two surveys or more"),
        (files[1:], {}, "do not resemble each other"),
        (files[:2], {"grid": files[2]}, "is not an input"),
        (files[:2], {"tie.gains": [1]}, "1 entries for 2 surveys"),
        (files[:2], {"steps": ["align"]}, "Move it to prepare"),
        (files[:2], {"flow": "rtm"}, "Set q.value"),
    ):
        with pytest.raises(seisml.InputError, match=message):
            merged(inputs, tmp_path, **settings)
    for path, card in zip(files, ("DOMAIN: TIME", "SAMPLE INTERVAL: 5 M"), strict=False):
        with segyio.open(path, "r+") as file:
            file.text[0] = segyio.tools.create_text_header({4: card})
    with pytest.raises(seisml.InputError, match=r"s1.sgy is in depth and .*s0.sgy in time"):
        merged(files[:2], tmp_path)
    assert not (tmp_path / "out").exists()


def test_a_gain_that_changes_with_time_leaves_no_step(tmp_path):
    decay = 10 ** (-np.linspace(0, 14, 170) / 20)
    volumes = [(FIELD + 0.2 * field_noise(k)) * gain for k, gain in enumerate((decay, 1))]
    volumes[1][..., :25] = 0
    run, stack = merged(strips(tmp_path, volumes, [(0, 40), (20, 60)]), tmp_path, **CLASSICAL)
    for times in np.s_[30:60], np.s_[80:110], np.s_[140:165]:
        truth, found = ((FIELD * decay)[:, 44:, times], stack[:, 44:, times])
        assert np.vdot(truth, found) / np.vdot(truth, truth) == pytest.approx(1, abs=0.1)
    assert any("gain of s1 differs" in text for text in run.metrics["warnings"])


@pytest.mark.slow
def test_a_misplaced_survey_is_moved_back_beyond_the_overlap_too(tmp_path):
    image = FIELD + 0.5 * field_noise(0)  # plane reflectors would not show a move
    misplaced = ndimage.shift(image, (1.2, -0.8, 0), mode="nearest")
    files, alone = (
        strips(tmp_path, [image, misplaced], [(0, 36), (16, 60)]),
        np.s_[3:-3, 44:-3, 20:-20],
    )
    run, stack = merged(files, tmp_path, **CLASSICAL)
    assert column(run, "inline_move") == pytest.approx([0, 1.2], abs=0.15)
    assert column(run, "crossline_move") == pytest.approx([0, -0.8], abs=0.15)
    _, unmoved = merged(files, tmp_path, tie={"lateral": False}, **CLASSICAL)
    assert rms((stack - image)[alone]) < 0.5 * rms((unmoved - image)[alone])


def test_a_copy_among_the_surveys_is_named_and_counts_once(tmp_path):
    first, second = (FIELD + 0.5 * field_noise(k) for k in range(2))
    run, _ = merged(
        strips(tmp_path, [first, second, 3 * first], [(0, 30)] * 3), tmp_path, **CLASSICAL
    )
    assert any("s2 is a copy of s0" in text for text in run.metrics["warnings"])
    assert column(run, "share") == pytest.approx([0.25, 0.5, 0.25], abs=0.04)


@pytest.mark.slow
def test_applying_the_network_loads_no_lightning(tmp_path):
    files = strips(tmp_path, [IMAGE + noise(seed, 0.5) for seed in range(3)])
    code = (
        "import sys, seisml;"
        "result = seisml.merge(sys.argv[2:], sys.argv[1], stack={'trust': 1}, pictures=False);"
        "assert result.metrics['network']['trust'] == 1;"
        "assert 'lightning' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "out", *files], check=True)
