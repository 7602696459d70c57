import numpy as np
import pytest
import segyio
from helpers import cube, public_data, records, rewrite, rms

import seisml
from seisml.io.surfaces.maps import write_charisma
from seisml.synthetic.earth import Earth
from seisml.synthetic.fields import band_noise, ricker
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import curved_events, delayed, image_gathers
from seisml.synthetic.scores import nrms_percent, true_snr_db

pytestmark = pytest.mark.usefixtures("without_figures")
IMAGE = Earth((12, 20, 160), seed=2).image()
OFFSETS, RADON = list(range(100, 2500, 100)), {"moveout": [-40, 240], "cut": 36}


def enhanced(folder, volume, steps, **settings):
    paths = volume if isinstance(volume, list) else write_segy(folder / "in.sgy", volume)
    run = seisml.enhance(
        paths, folder / "out", steps=steps, progress=False, overwrite=True, **settings
    )
    return run, seisml.open_volume(
        next(run.out.glob("enhanced*/*.sgy"), run.out / "enhanced.sgy")
    ).read()


def horizon(folder, name, values):
    volume = seisml.open_volume(write_segy(folder / "frame.sgy", IMAGE))
    write_charisma(folder / name, volume, np.broadcast_to(values, IMAGE.shape[:2]).astype(float))
    return folder / name


def test_the_selective_stack_has_a_strength_for_each_zone(tmp_path):
    zones = {"horizons": [horizon(tmp_path, "a", 200), horizon(tmp_path, "b", 440)]}
    noisy = IMAGE + 0.5 * band_noise(np.random.default_rng(0), IMAGE.shape, 9)
    full = noisy - enhanced(tmp_path, noisy, ["selective_stack"])[1]
    zoned = (
        noisy
        - enhanced(
            tmp_path, noisy, ["selective_stack"], selective=zones | {"strength": [0, 1, 0.5]}
        )[1]
    )
    for part, share in ((slice(0, 44), 0), (slice(56, 104), 1), (slice(116, 160), 0.5)):
        assert zoned[..., part] == pytest.approx(share * full[..., part], abs=1e-5)
    assert rms(full) > 0.3


def test_dip_parts_are_written_and_sum_to_the_input(tmp_path):
    run, result = enhanced(tmp_path, IMAGE, ["dip_parts"], parts={"dips": [-6, 6]}, memory="1MB")
    parts = sorted(run.out.glob("parts/*.sgy"))
    assert parts[0].name == "inline+6_crossline+6.sgy"
    assert sum(map(cube, parts)) == pytest.approx(result, abs=1e-5)
    assert np.array_equal(result, IMAGE.astype(np.float32))


def test_dips_can_come_from_another_volume_with_another_axis(tmp_path):
    trace = band_noise(np.random.default_rng(0), (1, 1, 160), 9)
    steep = delayed(trace, 2.0 * np.arange(-10, 10)[:, None]) * np.ones((12, 1, 1))
    noisy = steep + 2 * np.roll(trace, 50)
    guide = write_segy(tmp_path / "guide.sgy", steep[..., 10:], start=40)
    own, guided = (
        enhanced(tmp_path, noisy, ["smooth"], guide=g)[1][..., 30:-30] for g in (None, guide)
    )
    assert true_snr_db(steep[..., 30:-30], guided) > true_snr_db(steep[..., 30:-30], own) + 4


def test_q_starts_at_a_horizon_and_follows_the_velocity_in_depth(tmp_path):
    k = np.arange(160)
    tone = np.cos(2 * np.pi * k / 10 + 0.3) * np.ones((12, 20, 1))
    start = horizon(tmp_path, "seabed", 160 + 4 * np.arange(20))

    def gain(result):
        return np.log(result[0, 10, [40, 100, 130]] / tone[0, 0, [40, 100, 130]])

    result = enhanced(tmp_path, tone, ["q"], q={"value": 50, "start": start})[1]
    assert gain(result) == pytest.approx(np.pi / 10 * np.array([0, 50, 80]) / 50, abs=0.02)
    velocity = write_segy(tmp_path / "v.sgy", np.where(k < 70, 2000, 4000) * np.ones((12, 20, 1)))
    result = enhanced(
        tmp_path, tone, ["q"], q={"value": 100, "velocity": velocity}, domain="depth"
    )[1]
    times = 2 * 4 * np.array([40 / 2000, 69 / 2000 + 31 / 4000, 69 / 2000 + 61 / 4000])
    hertz = np.array([2000, 4000, 4000]) / (2 * 40)
    assert gain(result) == pytest.approx(np.pi * hertz * times / 100, abs=0.02)


def test_the_rms_along_a_horizon_is_mapped_before_and_after(tmp_path):
    path = horizon(tmp_path, "h", 300 + 4 * np.arange(20))
    run, result = enhanced(tmp_path, 1e6 * IMAGE, ["bandwidth"], horizon=path, around=12)
    maps = np.genfromtxt(run.out / "horizon/maps.csv", delimiter=",", names=True)
    assert maps["rms_before"][25] == pytest.approx(rms(1e6 * IMAGE[1, 5, 77:84]), rel=1e-5)
    assert maps["rms_after"][25] == pytest.approx(rms(result[1, 5, 77:84]), rel=1e-5)


def test_partitions_are_aligned_and_may_be_stacked(tmp_path):
    files = [
        write_segy(tmp_path / f"p{k}.sgy", delayed(IMAGE, s)) for k, s in enumerate((-2.5, 0, 2.5))
    ]
    assert (
        nrms_percent(IMAGE[..., 9:-9], enhanced(tmp_path, files, ["align", "stack"])[1][..., 9:-9])
        < 5
    )
    run, _ = enhanced(tmp_path, files, ["align"])
    assert nrms_percent(IMAGE[..., 9:-9], cube(run.out / "enhanced/p2.sgy")[..., 9:-9]) < 7


def test_a_chain_takes_gathers_to_a_clean_stack(tmp_path):
    gathers = image_gathers(IMAGE[:2, :5], OFFSETS, 4, 30)
    path = write_segy(tmp_path / "g.sgy", gathers, offsets=OFFSETS)
    plain, chained = (
        true_snr_db(IMAGE[:2, :5], enhanced(tmp_path, [path], steps, radon=RADON | {"cut": 50})[1])
        for steps in (["stack"], ["demultiple", "align", "stack"])
    )
    assert chained > plain + 6


def test_gathers_are_aligned_inside_the_window_only_and_the_change_is_reported(tmp_path):
    gathers = delayed(IMAGE[:2, :3, None], 4 * (np.array(OFFSETS)[:, None] / 2400) ** 2)
    path = write_segy(tmp_path / "g.sgy", gathers, offsets=OFFSETS)
    run, result = enhanced(tmp_path, [path], ["align"], window={"top": 240})
    assert np.array_equal(result[..., :60], gathers[..., :60].astype(np.float32))
    assert nrms_percent(result[:, :, -1, 60:145], IMAGE[:2, :3, 60:145]) < 15
    assert run.metrics["steps"][0]["energy_share"] > 0.2


def test_a_users_own_step_runs_with_its_halo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_steps.py").write_text(
        "def difference(volume):\n"
        "    return volume.diff(dim=1, prepend=volume[:, :1]).clamp(max=50)\n"
        "difference.halo = 1\n"
    )
    result = enhanced(tmp_path, 99 * IMAGE, ["my_steps:difference"], memory="1MB")[1]
    assert result[:, 1:] == pytest.approx(np.diff(99 * IMAGE, axis=1).clip(max=50), abs=1e-3)


@pytest.mark.parametrize(
    ("steps", "settings", "message"),
    [
        (["q"], {"q.value": 0}, "q.value=0 is out of range"),
        (["q"], {"q.value": -30}, "Give a number above 0"),
        (["q"], {}, "Set q.value"),
        (["q"], {"q.value": 80, "domain": "depth"}, "needs a velocity"),
        (["smooth", "q"], {"q": {"value": 9, "start": "absent.txt"}}, "absent.txt: no such file"),
        (["smoth"], {}, "Did you mean smooth"),
        (["smooth", "align"], {}, "Put align first"),
        (["align", "smooth"], {}, "Put stack before it"),
        (["align"], {}, "gathers with at least 2 offsets"),
        (["absent:step"], {}, "cannot be loaded"),
        (["selective_stack"], {"selective.strength": [0, 1]}, "2 values for the 1 zones"),
    ],
)
def test_bad_steps(tmp_path, steps, settings, message):
    with pytest.raises(seisml.InputError, match=message):
        enhanced(tmp_path, IMAGE, steps, **settings)


@pytest.fixture
def gathers(tmp_path):
    rng = np.random.default_rng(0)
    primaries, multiples = (
        np.stack([curved_events(rng, OFFSETS, 300, 8, own) for _ in range(6)]).reshape(
            2, 3, -1, 300
        )
        for own in ((-1, 1), (20, 55))
    )
    return write_segy(tmp_path / "g.sgy", primaries + multiples + 1e-6, offsets=OFFSETS), primaries


@pytest.mark.parametrize("domain", ["time", "depth"])
def test_demultiple_keeps_each_trace_of_uneven_gathers_in_its_place(tmp_path, gathers, domain):
    path, primaries = gathers
    kept = np.random.default_rng(1).permutation(6 * 24)[:125]
    rewrite(path, 300, lambda rows: rows[kept])
    run = seisml.demultiple(path, tmp_path / "o", radon=RADON, domain=domain, progress=False)
    given, *parts = (
        records(p, 300)[1] for p in (path, run.out / "primaries.sgy", run.out / "multiples.sgy")
    )
    values = [rows[:, 240:].copy().view(">f4") for rows in (given, *parts)]
    assert all(np.array_equal(rows[:, :240], given[:, :240]) for rows in parts)
    assert values[1] + values[2] == pytest.approx(values[0], abs=1e-6)
    assert true_snr_db(primaries.reshape(-1, 300)[kept], values[1]) > 20


def test_bad_gathers_and_moveouts(tmp_path, gathers):
    path, stack = gathers[0], write_segy(tmp_path / "stack.sgy", IMAGE)
    for source, radon, message in (
        (path, {}, "Set radon.moveout"),
        (path, RADON | {"cut": 300}, "radon.cut=300 is outside"),
        (path, RADON | {"moveout": [0, 9000]}, "longer than the traces"),
        (path, RADON | {"cut": -10}, "Flat primaries"),
        (stack, RADON, "gathers with at least 4 offsets"),
    ):
        with pytest.raises(seisml.InputError, match=message):
            seisml.demultiple(source, tmp_path / "o", radon=radon)
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        for header in file.header:
            header[37] = 0
    for segy in ({}, {"kind": "gathers"}):
        with pytest.raises(seisml.InputError, match="offset"):
            seisml.demultiple(path, tmp_path / "o", radon=RADON, segy=segy)


def test_the_field_gather_loses_its_multiples_and_keeps_its_primaries(tmp_path):
    path, radon = public_data("gom_cdp_nmo.su"), {"moveout": [-400, 1200], "cut": 50}
    run = seisml.demultiple(path, tmp_path, radon=radon, progress=False)
    before, after = (seisml.open_volume(p).read()[0, 0] for p in (path, run.out / "primaries.sgy"))
    assert not after[np.cumsum(before != 0, axis=1) == 0].any()
    shallow, multiple = np.s_[:, 480:880], np.s_[-40:, 935:1000]
    stacks = before[shallow].mean(axis=0), after[shallow].mean(axis=0)
    assert nrms_percent(*stacks) < 20.5
    assert rms(stacks[1]) == pytest.approx(rms(stacks[0]), rel=0.02)
    # Flat primaries cross the multiple, and must stay.
    left = after[multiple]
    assert rms(left) < 0.47 * rms(before[multiple])
    assert rms(left - left.mean(axis=0)) < 0.25 * rms(before[multiple])


def test_a_wavelet_is_sharper_after_bandwidth_extension(tmp_path):
    trace = sum(ricker(np.arange(160) - at, 14) for at in (40, 110)) + 1e-6
    volume = trace + 0.002 * np.random.default_rng(0).normal(size=IMAGE.shape)
    result = enhanced(tmp_path, volume, ["bandwidth"])[1].mean(axis=(0, 1))
    assert result.argmax() in (40, 110)
    assert result[42] / result[40] < 0.9 * trace[42] / trace[40]


@pytest.mark.parametrize("fold", [8, 10])
def test_real_multiples_in_a_few_noisy_offsets_are_subtracted(tmp_path, fold):
    offsets, image = list(range(200, 200 * fold + 1, 200)), Earth((3, 4, 110), seed=5).image()
    gathers = image_gathers(image, offsets, 0, 20)
    gathers += 0.5 * gathers.std() * np.random.default_rng(0).normal(size=gathers.shape)
    file = write_segy(tmp_path / "g.sgy", gathers, offsets=offsets)
    radon = {"moveout": [-20, 100], "cut": 40}
    primaries = seisml.demultiple([file], tmp_path / "out", radon=radon, progress=False)
    assert rms(primaries.read("primaries") - image[:, :, None]) < 0.8 * rms(
        gathers - image[:, :, None]
    )


def test_multiples_that_no_other_offset_shows_are_not_subtracted(tmp_path):
    offsets = list(range(100, 2100, 100))
    noise = band_noise(np.random.default_rng(0), (6, 20, 200), 9)[None]
    file, radon = (
        write_segy(tmp_path / "g.sgy", noise, offsets=offsets),
        {"moveout": [-40, 300], "cut": 40},
    )
    run = seisml.demultiple([file], tmp_path / "judged", radon=radon, progress=False)
    assert run.metrics["verdict"].startswith("Nothing was removed")
    assert not run.read("multiples").any()
    run = seisml.demultiple(
        [file], tmp_path / "set", radon=radon | {"judge": False}, progress=False
    )
    assert rms(run.read("multiples")) > 0.1 * rms(noise)
