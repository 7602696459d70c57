"""Each kind of file that users bring gives the clean cube, or a message with the remedy."""

import json
import multiprocessing

import numpy as np
import pytest
from helpers import public_data
from made import FORMATS, INTEGERS, block, make, placed
from numpy.testing import assert_allclose

from seisml import InputError, open_volume

CUBE, TRACES, I, J = block()  # noqa: E741
LINES = {189: 100 + I, 193: 300 + J}
RNG = np.random.default_rng(0)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.sgy"


def refused(path, *words, **settings):
    with pytest.raises(InputError) as caught:
        open_volume(path, **settings).read()
    assert all(word in str(caught.value) for word in (path.name, *words)), caught.value


@pytest.mark.parametrize("seed", range(150))
def test_generated_geometries_formats_and_byte_orders(path, seed):
    rng = np.random.default_rng(seed)
    shape, code, order = tuple(rng.integers(4, 12, 2)), rng.choice(FORMATS), rng.choice(list("<>"))
    cube = rng.integers(0 if INTEGERS.get(code, "i")[0] == "u" else -127, 128, (*shape, 9)) * 1.0
    cube *= 1 if code in INTEGERS else 2.0 ** rng.integers(-60, 60)
    live = rng.random(shape) > rng.uniform(0, 0.3)
    live[[0, 1, -1], [0, 1, -1]] = True
    i, j = np.nonzero(live)
    sorting = rng.choice([np.arange(len(i)), np.lexsort((i, -j)), rng.permutation(len(i))])
    first, step = rng.integers(-3000, 3000, 2), rng.integers(1, 5, 2)
    pairs = [(189, 193), (9, 21), (17, 25), (5, 21), (9, 13), (221, 225), (197, 201), (41, 233)]
    a, b = pairs[rng.integers(len(pairs))]
    words = {1: np.arange(len(i)), 37: rng.integers(0, 3000, len(i))}
    words |= {a: first[0] + step[0] * i[sorting], b: first[1] + step[1] * j[sorting]}
    volume = open_volume(make(path, cube[live][sorting], words, code, order))
    assert np.array_equal(volume.read(), cube * live[..., None])
    assert np.array_equal(volume.live, live)
    assert np.array_equal(volume.inlines, first[0] + step[0] * np.arange(shape[0]))
    assert np.array_equal(volume.crosslines, first[1] + step[1] * np.arange(shape[1]))
    assert np.array_equal(volume.read(np.s_[1:3, 2:]), volume.read()[1:3, 2:])
    assert f"{a}" in " ".join(volume.notes.detected)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", INTEGERS)
def test_the_whole_range_of_each_integer_format(path, code, order):
    sign, bits = INTEGERS[code][0] == "i", 8 * int(INTEGERS[code][1])
    values = [-(2 ** (bits - 1)) * sign, 2 ** (bits - sign) - 1, -1 * sign, 1]
    make(path, np.array([values], object), {189: 1, 193: 1}, code, order)
    assert_allclose(open_volume(path).read()[0, 0], np.array(values, float), rtol=1e-7)


def test_ibm_floats_from_tiny_to_huge(path):
    values = RNG.normal(size=(1, 500)) * 10.0 ** RNG.uniform(-36, 29, 500)
    volume = open_volume(make(path, values, {189: 1, 193: 1}, code=1))
    assert_allclose(volume.read()[0], values, rtol=1e-6)
    assert not volume.notes.warnings
    refused(make(path, [[1, 1e60, 1]], {189: 1, 193: 1}, code=1), "infinite", "trace 1")


def test_ieee_labelled_as_ibm_warns_and_the_setting_mends_it(path):
    traces = RNG.normal(size=(35, 50)).astype(np.float32)
    make(path, traces, LINES, binary={(3225, "h"): 1})
    assert "segy.format=5" in open_volume(path).notes.warnings[0]
    assert np.array_equal(open_volume(path, format=5).read().reshape(35, 50), traces)
    make(path, traces, LINES, order="<", binary={(3225, "h"): 0})
    refused(path, "segy.format")
    assert np.array_equal(open_volume(path, format=5).read().reshape(35, 50), traces)


def test_line_numbers_at_any_byte_and_width(path):
    make(path, TRACES, {(203, "h"): 10 + I, (207, "h"): 20 + J})
    volume = open_volume(path, inline_byte=203, crossline_byte=207, line_width=2)
    assert np.array_equal(volume.read(), CUBE)
    assert (volume.inlines[0], volume.crosslines[0]) == (10, 20)


def test_rival_numberings_are_listed_with_their_ranges(path):
    make(path, TRACES, {9: 100 + I, 21: 300 + J, 221: 700 + J, 225: 50 + I})
    refused(path, "9/21 (100 to 104 and 300 to 306)", "221/225 (700 to 706", "segy.inline_byte")


def test_a_trace_counter_or_a_copy_is_no_rival(path):
    make(path, TRACES, {5: 100 + I, 9: 100 + I, 13: 1 + J, 21: 300 + J})
    assert open_volume(path).crosslines[0] == 300


def test_a_large_file_is_judged_by_a_preview(path):
    cube, traces, i, j = block((90, 110), 1)
    shuffle = RNG.permutation(len(i))
    make(path, traces[shuffle], {17: 2 * i[shuffle] + 5, 25: j[shuffle] + 9})
    assert np.array_equal(open_volume(path).read(), cube)


def test_reading_in_threads(path, monkeypatch):
    monkeypatch.setattr("seisml.io.segy.volume._BYTES_PER_THREAD", 100)
    assert np.array_equal(open_volume(make(path, TRACES, LINES)).read(), CUBE)
    refused(
        make(
            path,
            np.where((I[:, None] > 0) & (np.arange(TRACES.shape[1]) == 2), np.inf, TRACES),
            LINES,
        ),
        "first in trace 8 ",
    )


def test_dead_traces_may_hold_anything(path):
    dead = np.isin(np.arange(35), [8, 9, 20])
    words = {
        189: np.where(np.arange(35) == 20, 0, 100 + I),
        193: np.where(np.arange(35) == 20, 0, 300 + J),
    }
    volume = open_volume(
        make(path, np.where(dead[:, None], np.nan, TRACES), words | {(29, "h"): 1 + dead})
    )
    assert np.array_equal(volume.live.ravel(), ~dead)
    assert np.array_equal(volume.read(), CUBE * volume.live[..., None])
    refused(make(path, TRACES, LINES | {(29, "h"): 2}), "every trace is flagged dead")


@pytest.mark.parametrize("rows", [[*range(20), 19, *range(21, 35)], [*range(35)] * 2])
@pytest.mark.parametrize("places", [(189, 193), (9, 21)])
def test_duplicates_are_named(path, rows, places):
    words = {places[0]: 100 + I[rows], places[1]: 300 + J[rows], 1: np.arange(len(rows))}
    refused(make(path, TRACES[rows], words | {37: RNG.integers(0, 999, 35)[rows]}), "duplicate")


def test_wrong_bytes_are_refused_before_allocating(path):
    junk = {byte: RNG.integers(-(2**31), 2**31, 35) for byte in (189, 193)}
    refused(make(path, TRACES, junk | {21: RNG.permutation(35)}), "fill only", "segy.inline_byte")
    _, traces, i, j = block((12, 14))
    refused(make(path, traces, placed(i, j)), "fill only", inline_byte=181, crossline_byte=185)


@pytest.mark.parametrize("places", [(189, 193), (9, 21), (None, 21)])
def test_gathers_with_uneven_fold_keep_each_traces_offset(path, places):
    cell = np.repeat(np.arange(12), RNG.integers(2, 7, 12))
    offsets = np.concatenate(
        [np.sort(RNG.choice(4000, n, replace=False)) - 500 for n in np.bincount(cell)]
    )
    words = (
        {places[0]: 5 + cell // 4, places[1]: 8 + cell % 4}
        if places[0]
        else {21: 8 + cell, 9: cell + offsets // 900}
    )
    volume = open_volume(make(path, np.column_stack([cell, offsets]), words | {37: offsets}))
    gathers, live = volume.read(), ~np.isnan(volume.offsets)
    assert gathers.shape[:2] == ((3, 4) if places[0] else (1, 12))
    assert np.array_equal(gathers[live], np.column_stack([cell, offsets]))
    assert np.array_equal(volume.offsets[live], offsets)
    assert not gathers[~live].any()


@pytest.mark.parametrize(
    ("name", "words", "first"),
    [
        ("cdp.sgy", {21: 500 + 2 * np.arange(35)}, 500),
        ("bare.sgy", {}, 1),
        ("arbitrary.sgy", {189: 100 + np.arange(35), 193: 400 - np.arange(35) // 2 * 2}, 1),
        ("line.su", {21: 7 + np.arange(35)}, 7),
    ],
)
@pytest.mark.parametrize("order", "<>")
def test_a_2d_line_is_one_inline(tmp_path, name, words, first, order):
    volume = open_volume(make(tmp_path / name, TRACES, words, order=order))
    assert np.array_equal(volume.read(), TRACES[None])
    assert (volume.inlines.tolist(), volume.crosslines[0], volume.samples[1]) == ([1], first, 4)


def test_a_3d_survey_without_line_numbers_does_not_pass_for_a_line(path):
    make(path, TRACES, placed(I, J) | {189: 0, 193: 0, 21: np.arange(35)})
    assert np.array_equal(open_volume(path).read(), CUBE)
    assert open_volume(path, kind="line").read().shape == (1, 35, 6)


@pytest.mark.parametrize(
    ("binary", "trace", "expected"), [(40000, 40000, 40), (0, 500, 0.5), (2000, 0, 2)]
)
def test_the_interval_is_unsigned_and_from_either_header(path, binary, trace, expected):
    make(path, TRACES, LINES | {(117, "H"): trace}, binary={(3217, "H"): binary})
    assert open_volume(path).samples[1] == expected


@pytest.mark.parametrize(("binary", "trace"), [(0, 0), (2000, 4000)])
def test_a_missing_or_disputed_interval_is_never_assumed(path, binary, trace):
    make(path, TRACES, LINES | {(117, "H"): trace}, binary={(3217, "H"): binary})
    refused(path, "segy.interval")
    assert open_volume(path, interval=3).samples[1] == 3


@pytest.mark.parametrize("stated", [5000, 5])
def test_depth(path, stated):
    make(path, TRACES, LINES | {(117, "H"): stated}, binary={(3217, "H"): stated})
    volume = open_volume(path, domain="depth", unit="ft")
    assert (volume.samples[1], volume.unit, len(volume.notes.warnings)) == (5, "ft", stated == 5)


def test_sample_counts_that_are_large_or_stale(path):
    assert open_volume(make(path, np.ones((2, 40000)), {21: [1, 2]})).read().shape == (1, 2, 40000)
    make(path, np.ones((2, 70000)), {21: [1, 2]}, binary={(3501, "B"): 2, 3269: 70000})
    assert open_volume(path).read().shape == (1, 2, 70000)
    assert np.array_equal(open_volume(make(path, TRACES, LINES | {(115, "H"): 999})).read(), CUBE)
    assert np.array_equal(
        open_volume(make(path, TRACES, LINES, binary={(3221, "H"): 999})).read(), CUBE
    )
    refused(make(path, TRACES, LINES, binary={(3501, "B"): 2, 3269: 2 * 10**9}), "the limit is")


@pytest.mark.parametrize(
    ("delay", "scalar", "start"),
    [(-200, 0, -200), (1005, -10, 100.5), (12, 100, 1200), (80, 7, 80)],
)
def test_the_delay_takes_legal_scalars_only(path, delay, scalar, start):
    make(path, TRACES, LINES | {(109, "h"): delay, (215, "h"): scalar})
    assert open_volume(path).samples[0] == start


def test_delays_that_differ_by_trace(path):
    volume = open_volume(make(path, TRACES, LINES | {(109, "h"): 100 + 4 * I}))
    assert volume.samples[[0, -1]].tolist() == [100, 136]
    assert all(
        np.array_equal(volume.read()[k], np.pad(CUBE[k], [(0, 0), (k, 4 - k)])) for k in range(5)
    )
    assert np.array_equal(open_volume(path, start=0).read(), CUBE)


@pytest.mark.parametrize(("scalar", "factor"), [(-10, 0.1), (0, 1), (10, 10), (-37, 1)])
@pytest.mark.parametrize("byte", [181, 73])
def test_the_geometry_of_a_rotated_survey(path, scalar, factor, byte):
    words = placed(I, J)
    x, y = words.pop(181), words.pop(185)
    junk = np.where(np.arange(35) == 3, 77, x)
    geometry = open_volume(
        make(path, TRACES, words | {byte: junk, byte + 4: y, (71, "h"): scalar})
    ).geometry
    assert_allclose(geometry.to_xy(100 + I, 300 + J), factor * np.array([x, y]), rtol=1e-12)
    assert_allclose(geometry.to_lines(factor * x, factor * y), [100 + I, 300 + J], atol=1e-6)
    assert geometry.spacing == pytest.approx((250 * factor, 125 * factor))
    assert geometry.azimuth == pytest.approx(np.degrees(np.arctan2(4, 3)))


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
@pytest.mark.parametrize("count", [2, -1])
def test_extended_text_headers(path, encoding, count):
    stanzas = ("((ACME: Notes))".ljust(3200) + "((SEG: EndText))".ljust(3200)).encode(encoding)
    make(path, TRACES, LINES, binary={(3505, "h"): count}, extended=stanzas)
    assert np.array_equal(open_volume(path).read(), CUBE)


def test_junk_where_later_revisions_keep_their_words(path):
    make(path, TRACES, LINES, binary={(3505, "h"): 0x2020, 3507: 0x20202020, 3269: 77})
    assert np.array_equal(open_volume(path).read(), CUBE)


def test_files_that_are_short_empty_or_something_else(path):
    whole = make(path, TRACES, LINES).read_bytes()
    cases = [
        (whole[:-10], ("truncated", str(len(whole)), str(len(whole) - 10))),
        (whole[:3600], ("no traces",)),
        (b"", ("not SEG-Y",)),
        (RNG.bytes(9000), ("not SEG-Y",)),
    ]
    for content, words in cases:
        path.write_bytes(content)
        refused(path, *words)
    refused(make(path, TRACES, LINES, binary={(3501, "B"): 2, (3513, "Q"): 36}), "truncated")
    refused(path.parent, "folder")
    volume = open_volume(make(path, TRACES, LINES))
    path.write_bytes(whole[:5000])
    with pytest.raises(InputError, match="while it was being read"):
        volume.read()


def test_one_volume_serves_several_processes(path):
    volume = open_volume(make(path, TRACES, LINES))
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        assert np.array_equal(
            pool.map(volume.read, [np.s_[k : k + 1, :] for k in range(5)]), CUBE[:, None]
        )


def test_public_stacks():
    for name, known in json.loads(public_data("segy/expected.json").read_text()).items():
        volume = open_volume(public_data(f"segy/{name}"))
        assert list(volume.read().shape) == known["shape"], name
        assert [volume.axis.start, volume.axis.interval] == known["axis"], name
        assert np.abs(volume.read().astype(float)).sum() == pytest.approx(
            known["sum_abs"], rel=1e-5
        )


def test_a_public_seismic_unix_gather():
    path = public_data("gom_cdp_nmo.su")
    volume, rows = open_volume(path), np.fromfile(path, ">f4").reshape(92, -1)
    assert np.array_equal(volume.read()[0, 0], rows[::-1, 60:])
    assert np.array_equal(volume.offsets[0, 0], rows.view(">i4")[::-1, 9])
    assert (volume.crosslines.tolist(), volume.samples[1]) == ([1010], 4)
