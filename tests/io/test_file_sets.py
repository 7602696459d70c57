"""Surveys in parts, lines in one file, and inputs that are numbered or measured differently."""

import json

import numpy as np
import pytest
from made import make, placed
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter

import seisml
from seisml import InputError, open_volume
from seisml.cli import main
from seisml.io.segy.offsets import classes_of_gathers
from seisml.io.segy.sectors import split_into_sectors
from seisml.io.segy.survey import Survey

CUBE = gaussian_filter(np.random.default_rng(0).normal(size=(12, 14, 80)), (3, 3, 1.2))
CUBE = (CUBE / CUBE.std()).astype(np.float32)
I, J = np.indices(CUBE.shape[:2])  # noqa: E741
QUIET = {"progress": False, "pictures": False, "preset": "classical"}


def stack(path, cut=np.s_[:], words=None, gain=1, **more):
    headers = (words or placed)(I[cut].ravel(), J[cut].ravel())
    return make(path, gain * CUBE[cut].reshape(-1, 80), headers, **more)


def repeated(result, out):
    assert main(["run", "--config", str(result.out / "config.yaml"), f"out={out}"]) == 0
    return seisml.Result(out, json.loads((out / "metrics.json").read_text()))


@pytest.fixture
def parts(tmp_path):
    return [stack(tmp_path / "p1.sgy", np.s_[:5]), stack(tmp_path / "p2.sgy", np.s_[5:])]


def test_parts_are_one_volume_by_list_pattern_or_joined_name(parts, tmp_path):
    whole = stack(tmp_path / "whole.sgy")
    for name in (parts, tmp_path / "p?.sgy", f"{parts[0]} + {parts[1]}"):
        assert np.array_equal(open_volume(name).read(), CUBE)
    written = seisml.write_volume(tmp_path / "out.sgy", CUBE, open_volume(parts))
    assert written.read_bytes()[3600:] == whole.read_bytes()[3600:]
    with pytest.raises(InputError, match="is the input"):
        seisml.write_volume(parts[1], CUBE, open_volume(parts), overwrite=True)


def test_parts_that_do_not_belong_together_are_refused(parts, tmp_path):
    with pytest.raises(InputError, match=r"ibm\.sgy.*sample format"):
        open_volume([parts[0], stack(tmp_path / "ibm.sgy", np.s_[5:], code=1)])
    with pytest.raises(InputError, match="duplicate"):
        open_volume([parts[0], stack(tmp_path / "more.sgy", np.s_[4:])])
    with pytest.raises(InputError, match=r"gone\.sgy: no such file"):
        open_volume([parts[0], tmp_path / "gone.sgy"])


def test_a_run_joins_parts_and_its_config_repeats_it(parts, tmp_path):
    whole = seisml.enhance([stack(tmp_path / "whole.sgy")], tmp_path / "a", **QUIET)
    joined = seisml.enhance(parts, tmp_path / "b", **QUIET)
    assert np.array_equal(joined.read("enhanced"), whole.read("enhanced"))
    again = repeated(joined, tmp_path / "c")
    assert np.array_equal(again.read("enhanced"), whole.read("enhanced"))


def test_a_base_in_parts_and_a_monitor_with_swapped_axes(parts, tmp_path):
    def swapped(i, j):
        return placed(i, j) | {189: 900 - 2 * j, 193: i}

    monitor = stack(tmp_path / "m.sgy", words=swapped, gain=2)
    settings = {"window": {"top": 20, "base": 300}, "change": {"method": "none"}}
    result = seisml.equalize(parts, monitor, tmp_path / "out", **settings, **QUIET)
    assert_allclose(result.read("equalized"), CUBE, atol=0.05)
    assert open_volume(result.out / "equalized.sgy").inlines[0] == 100
    assert any("matched by its coordinates" in note for note in result.metrics["warnings"])


def test_equal_numbers_one_bin_apart_are_matched_and_other_bins_refused(tmp_path):
    first = open_volume(stack(tmp_path / "a.sgy"))
    late = stack(tmp_path / "b.sgy", words=lambda i, j: placed(i, j) | {193: 301 + j})
    survey = Survey([first, open_volume(late)])
    assert np.array_equal(survey.plane(survey.volumes[1]).read(), CUBE)

    def between(i, j):
        return placed(i, j) | {181: placed(i, j)[181] + 250, 185: placed(i, j)[185] + 187}

    with pytest.raises(InputError, match="other bins"):
        Survey([first, open_volume(stack(tmp_path / "c.sgy", words=between))])


def test_falling_back_on_line_numbers_is_said(tmp_path):
    bare = stack(tmp_path / "b.sgy", words=lambda i, j: {189: 100 + i, 193: 300 + j})
    survey = Survey([open_volume(stack(tmp_path / "a.sgy")), open_volume(bare)])
    assert "b.sgy can only be placed by line number" in survey.warnings[0]


def test_vintages_of_a_line_with_new_cdp_numbers(tmp_path):
    def line(name, cut, cdps):
        return stack(
            tmp_path / name, np.s_[0, cut], lambda i, j: placed(i, j) | {189: 0, 193: 0, 21: cdps}
        )

    lines = (
        line("a.sgy", np.s_[:10], 101 + np.arange(10)),
        line("b.sgy", np.s_[4:], 50 - np.arange(10)),
    )
    survey = Survey([open_volume(path) for path in lines])
    assert np.array_equal(survey.plane(survey.volumes[1]).read()[0, 4:], CUBE[0, 4:])
    assert_allclose(survey.geometry.to_xy(1, 114)[0], placed(0, 13)[181] / 10)


@pytest.mark.parametrize("feet", [1, 0.3048], ids=["depths", "coordinates too"])
def test_feet_are_converted_and_the_config_remembers(tmp_path, feet):
    def in_depth(name, code, step, size):
        def words(i, j):
            xy = {k: np.rint(placed(i, j)[k] / size).astype(int) for k in (181, 185)}
            return placed(i, j) | xy | {(117, "H"): step}

        return stack(tmp_path / name, words=words, binary={(3255, "h"): code, (3217, "H"): step})

    inputs = [in_depth("ft.sgy", 2, 20000, feet), in_depth("m.sgy", 1, 6096, 1)]
    result = seisml.maz(inputs, tmp_path / "a", domain="depth", **QUIET)
    again = repeated(result, tmp_path / "b")
    for run in (result, again):
        assert np.linalg.norm(run.read("stack") - CUBE) < 0.1 * np.linalg.norm(CUBE)


@pytest.mark.parametrize("numbered", [True, False])
def test_lines_in_one_file_are_never_mixed(tmp_path, numbered):
    line, n = np.indices((3, 42)).reshape(2, -1)
    place = 6e5 + 6e6j + 900 * line + 25 * n * np.exp(1j * np.radians([10, 90, 140]))[line]
    words = {21: 1 + n, 181: place.real.astype(int), 185: place.imag.astype(int)}
    words |= {189: 7 + line, 193: 1 + n} if numbered else {}
    traces = (1.0 + line[:, None]) * CUBE[0, 0] * (-1) ** line[:, None]
    path = make(tmp_path / "a.sgy", traces, words)
    result = seisml.enhance([path], tmp_path / "out", screen=False, **QUIET)
    assert_allclose(result.read("enhanced").reshape(-1, 80), traces, atol=0.02)
    assert any("separate 2D lines" in note for note in result.metrics["warnings"])


def gathers(path, sign=1, azimuths=3, by="word"):
    i, j, k, a = np.indices((6, 6, 2, azimuths)).reshape(4, -1)
    words, half = placed(i, j) | {37: sign * (500 + 400 * k)}, 2500 * np.exp(1j * np.pi / 3 * a)
    if by == "word":
        words |= {233: 1 + a}
    for byte, way in ((73, -1), (81, 1)) if by == "ends" else ():
        words[byte] = words[181] + np.rint(way * half.imag).astype(int)
        words[byte + 4] = words[185] + np.rint(way * half.real).astype(int)
    return make(path, CUBE[i, j] * (1 + a[:, None] / 100), words)


@pytest.mark.parametrize(("by", "names"), [("word", (1, 2, 3)), ("ends", (0, 60, 120))])
def test_one_file_of_gathers_is_split_into_its_sectors(tmp_path, by, names):
    sectors = split_into_sectors(open_volume(gathers(tmp_path / "a.sgy", by=by)), None, None)
    assert [sector.path.stem for sector in sectors] == [f"a_az{name}" for name in names]
    for number, sector in enumerate(sectors):
        assert_allclose(sector.read()[:, :, 1], CUBE[:6, :6] * (1 + number / 100), rtol=1e-6)


def test_maz_stacks_the_sectors_of_one_file_or_asks_for_them(tmp_path):
    result = seisml.maz([gathers(tmp_path / "a.sgy")], tmp_path / "out", **QUIET)
    assert np.linalg.norm(result.read("stack") - CUBE[:6, :6]) < 0.1 * np.linalg.norm(CUBE[:6, :6])
    with pytest.raises(InputError, match=r"sectors\.byte"):
        seisml.maz([gathers(tmp_path / "b.sgy", by=None)], tmp_path / "none", **QUIET)


def test_offsets_are_paired_by_size_or_refused(tmp_path):
    near, back, far = (open_volume(gathers(tmp_path / f"{s}.sgy", s, 1)) for s in (1, -1, 3))
    classes = classes_of_gathers(Survey([near, back]), None)
    assert [(c.offset, all(p.live.all() for p in c.planes)) for c in classes] == [
        (500, True),
        (900, True),
    ]
    with pytest.raises(InputError, match="shares no offset"):
        classes_of_gathers(Survey([near, far]), None)


def test_merge_keeps_the_levels_of_parts_and_balances_strangers(tmp_path):
    ramp = 1 + I[..., None] / 8
    for gain, name in ((1, "parts"), (5, "strangers")):
        inputs = [
            stack(tmp_path / f"{name}{k}.sgy", rows, gain=(g * ramp[rows]).reshape(-1, 1))
            for k, (rows, g) in enumerate([(np.s_[:6], 1), (np.s_[6:], gain)])
        ]
        merged = seisml.merge(inputs, tmp_path / name, **QUIET).read("stack")
        expected = (ramp * CUBE)[6:].std() / (ramp * CUBE)[:6].std() if gain == 1 else 1
        assert merged[6:].std() / merged[:6].std() == pytest.approx(expected, rel=0.05)
