"""Output keeps the input's traces and headers, and two other readers agree on it."""

import struct

import numpy as np
import pytest
import segyio
from helpers import require_module
from made import block, make, placed
from numpy.testing import assert_allclose

from seisml import InputError, enhance, open_volume
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.text_header import cards, with_note
from seisml.io.segy.writer import SegyWriter

CUBE, TRACES, I, J = block()  # noqa: E741
RNG = np.random.default_rng(0)


def written(*paths, values=None, **settings):
    """Writes `values`, or half the first volume, in two tiles."""
    survey = Survey([open_volume(path, **settings) for path in paths])
    planes = [survey.plane(volume) for volume in survey.volumes]
    values = planes[0].read() / 2 if values is None else values
    writer = SegyWriter(
        paths[0].with_name("out.sgy"), OutputTraces(survey, [planes]), "seisml test"
    )
    for region in (np.s_[:, 1:], np.s_[:, :1]):
        writer.write(region, values[region])
    return writer.path


def headers(path, count):
    return np.fromfile(path, np.uint8)[3600:].reshape(count, -1)[:, :240]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("code", [1, 3, 5, 7])
def test_order_headers_and_axis_survive(tmp_path, code, order):
    rows = RNG.permutation(35)[:30]
    own = {byte: RNG.integers(-(2**31), 2**31, 30) for byte in (1, 45, 233, 237)}
    words = placed(I[rows], J[rows]) | own | {(109, "h"): 120, (115, "H"): 999, (117, "H"): 0}
    source = make(
        tmp_path / "a.sgy", TRACES[rows], words, code, order, {(3217, "H"): 2000, 3201: 77}
    )
    out = written(source)
    changed = np.flatnonzero(np.any(headers(out, 30) != headers(source, 30), axis=0)) + 1
    assert set(changed) <= {115, 116, 117, 118}

    with segyio.open(
        str(out), ignore_geometry=True, endian="big" if order == ">" else "little"
    ) as file:
        assert np.array_equal(file.trace.raw[:], TRACES[rows] / 2)
        assert file.samples.tolist() == [120, 122, 124, 126, 128, 130]
    second = require_module("obspy.io.segy.segy").SEGYFile(out.open("rb"))
    second.file.close()
    binary = second.binary_file_header
    assert (binary.data_sample_format_code, binary.job_identification_number) == (5, 77)
    assert np.array_equal([trace.data for trace in second.traces], TRACES[rows] / 2)
    assert {
        (t.header.delay_recording_time, t.header.sample_interval_in_ms_for_this_trace)
        for t in second.traces
    } == {(120, 2000)}
    assert b"C 1 A TEST" in second.textual_file_header
    assert b"C 2 seisml test" in second.textual_file_header


def test_extended_headers_extensions_and_trailers_are_kept(tmp_path):
    stanza, trailer = b"((SEG: EndText))".ljust(3200), b"((ACME: Trailer))".ljust(3200)
    binary = {(3501, "B"): 2, (3505, "h"): -1, (3507, "H"): 1, 3529: 1}
    source = make(
        tmp_path / "a.sgy", TRACES, placed(I, J), 3, ">", binary, None, stanza, b"x" * 240
    )
    source.write_bytes(source.read_bytes() + trailer)
    content = written(source).read_bytes()
    assert (content[3600:6800], content[-3200:], content.count(b"x" * 240)) == (stanza, trailer, 35)
    assert np.array_equal(open_volume(tmp_path / "out.sgy").read(), CUBE / 2)


@pytest.mark.parametrize("lines", [(189, 193), (221, 225)])
def test_seismic_unix_of_either_order_becomes_the_same_segy(tmp_path, lines):
    words = {(byte, "h"): byte for byte in (35, 69, 89, 111, 157, 179, 209, 239)}
    words |= {byte: 70_000 + byte for byte in (1, 25, 41, 65, 85, 205)} | {(181, "f"): 0.004}
    words |= {lines[0]: 100 + I, lines[1]: 70_000 + J, (109, "h"): 8}
    big, little = (
        written(make(tmp_path / "a.su", TRACES, words, order=order)).read_bytes() for order in "><"
    )
    assert big == little
    with segyio.open(str(tmp_path / "out.sgy"), ignore_geometry=True) as file:
        assert np.array_equal(file.trace.raw[:], TRACES / 2)
        assert (file.samples[1], file.header[0][65]) == (12, 70_065)


@pytest.mark.parametrize(
    ("stated", "settings", "word"),
    [
        (50, {}, 50),
        (75, {}, 75),
        (5, {}, 5),
        (5000, {}, 5000),
        (12_500, {}, 12_500),
        (150, {"interval": 150}, 150),
        (0, {"interval": 50}, 50),
        (0, {"interval": 10}, 10_000),
    ],
)
def test_a_depth_step_is_written_as_the_input_has_it(tmp_path, stated, settings, word):
    words = placed(I, J) | {(117, "H"): stated}
    source = make(tmp_path / "a.sgy", TRACES, words, binary={(3217, "H"): stated})
    with segyio.open(str(out := written(source, domain="depth", **settings))) as file:
        assert segyio.tools.dt(file) == word
    depth = {"domain": "depth"} | (settings if stated else {})
    assert open_volume(out, **depth).axis == open_volume(source, domain="depth", **settings).axis


def test_a_run_warns_of_an_interval_that_segyio_misreads(tmp_path):
    traces, words = RNG.normal(size=(35, 60)), placed(I, J) | {(117, "H"): 50_000}
    source = make(tmp_path / "a.sgy", traces, words, binary={(3217, "H"): 50_000})
    result = enhance(source, tmp_path / "o", steps=["dip_median"], domain="depth", pictures=False)
    assert sum("segyio among them" in text for text in result.metrics["warnings"]) == 1


@pytest.mark.parametrize(("order", "revision"), [(">", b"\x01\x00"), ("<", b"\x02\x00")])
def test_the_revision_allows_what_is_written(tmp_path, order, revision):
    words = placed(I, J) | {(109, "h"): 100, (215, "h"): 77}
    out = written(make(tmp_path / "a.sgy", TRACES, words, 1, order, {3269: 12345}))
    head = out.read_bytes()[:3600]
    assert head[3500:3502] == revision
    assert struct.unpack_from(order + "h", head, 3502) == (1,)
    assert (head[3296:3300] == b"\x04\x03\x02\x01") == (order == "<")
    with segyio.open(str(out), endian="big" if order == ">" else "little") as file:
        assert file.samples.tolist() == [100, 104, 108, 112, 116, 120]


@pytest.mark.parametrize(("fold", "sorting"), [(1, 4), (2, 2)])
@pytest.mark.parametrize("lines", [(189, 193), (17, 25)])
def test_stacked_gathers_say_their_new_fold(tmp_path, fold, sorting, lines):
    i, j, k = np.indices((5, 7, 4)).reshape(3, -1)
    words = {1: 1 + np.arange(140), 25: 1 + k, 37: 100 * k, lines[0]: 100 + i, lines[1]: 300 + j}
    binary = {(3213, "h"): 4, (3227, "h"): 4, (3229, "h"): 2}
    source = make(tmp_path / "a.sgy", TRACES.repeat(4, axis=0), words, binary=binary)
    volume = open_volume(source, inline_byte=lines[0], crossline_byte=lines[1])
    survey = Survey([volume])
    layers = [[survey.plane(volume, volume.index[..., n : n + 1])] for n in range(fold)]
    writer = SegyWriter(tmp_path / "out.sgy", OutputTraces(survey, layers), "")
    writer.write(np.s_[:, :], np.stack([CUBE] * fold))
    with segyio.open(str(writer.path), iline=lines[0], xline=lines[1]) as file:
        assert [file.bin[byte] for byte in (3213, 3227, 3229)] == [fold, fold, sorting]
        assert file.attributes(1)[:].tolist() == list(range(1, 35 * fold + 1))
        assert file.xlines.tolist() == list(range(300, 307))
        assert lines[1] == 25 or file.attributes(25)[:].max() == fold


@pytest.mark.parametrize(
    ("code", "factors", "settings", "applied"),
    [
        (3, 8 + J % 3, {}, True),
        (7, J, {}, True),
        (3, 8 + J % 3, {"weighting": False}, False),
        (3, 2000 + J, {}, False),
        (5, 8 + J % 3, {}, False),
    ],
)
def test_the_weighting_factor_of_integers_is_applied_once(
    tmp_path, code, factors, settings, applied
):
    source = make(tmp_path / "a.sgy", TRACES, placed(I, J) | {(169, "h"): factors}, code)
    volume = open_volume(source, **settings)
    expected = TRACES * 2.0 ** -(factors[:, None] * applied)
    assert np.array_equal(volume.read().reshape(35, -1), expected)
    assert any("2^-N" in note for note in volume.notes.warnings) == applied
    with segyio.open(str(written(source, **settings))) as file:
        assert np.array_equal(file.trace.raw[:], expected / 2)
        assert np.array_equal(file.attributes(169)[:], factors * (not applied))


@pytest.mark.parametrize(
    "settings",
    [{"start": 0.25}, {"start": 40000}, {"interval": 100, "domain": "depth"}, {"interval": 0.0625}],
)
def test_an_axis_that_was_set_is_written_to_the_headers(tmp_path, settings):
    source = make(tmp_path / "a.sgy", TRACES, placed(I, J))
    out = open_volume(written(source, **settings), domain=settings.get("domain", "time"))
    assert out.axis == open_volume(source, **settings).axis


def test_traces_with_different_delays_come_out_on_one_axis(tmp_path):
    source = make(tmp_path / "a.sgy", TRACES, placed(I, J) | {(109, "h"): 100 + 4 * I})
    with segyio.open(str(written(source))) as file:
        assert set(file.attributes(109)[:]) == {100}
        assert np.array_equal(segyio.tools.cube(file), open_volume(source).read() / 2)


@pytest.mark.parametrize("other_layout", [False, True])
def test_traces_that_only_another_input_has_are_added_in_order(tmp_path, other_layout):
    dead, kept = np.isin(np.arange(35), [16, 34]), I > 0
    words = placed(I[kept], J[kept]) | {(29, "h"): 1 + dead[kept]}
    first, words = make(tmp_path / "a.sgy", TRACES[kept], words), placed(I[:-1], J[:-1])
    if other_layout:
        words[9], words[21] = words.pop(189), words.pop(193)
    second = make(tmp_path / "b.sgy", TRACES[:-1], words, order="<" if other_layout else ">")
    with segyio.open(str(written(first, second, values=CUBE))) as file:
        assert np.array_equal(segyio.tools.cube(file), CUBE)
        assert np.flatnonzero(file.attributes(29)[:] == 2).tolist() == [34]
        assert np.array_equal(file.attributes(181)[:], placed(I, J)[181])


def test_a_dead_trace_without_line_numbers_keeps_its_place(tmp_path):
    blank = np.arange(35) == 4
    words = {189: (100 + I) * ~blank, 193: (300 + J) * ~blank, (29, "h"): 1 + blank}
    source = make(tmp_path / "a.sgy", TRACES, words)
    assert np.array_equal(headers(written(source), 35), headers(source, 35))


def test_a_result_that_is_not_finite_is_not_written(tmp_path):
    with pytest.raises(InputError, match="not finite"):
        written(make(tmp_path / "a.sgy", TRACES, placed(I, J)), values=CUBE * np.nan)


@pytest.mark.parametrize("encoding", ["latin-1", "cp037"])
def test_the_note_destroys_no_text(encoding):
    lines = [f"C{n:2} Snøhvit {'x' * (30 if n == 7 else 66)}" for n in range(1, 41)]
    noted = cards(with_note("".join(line.ljust(80) for line in lines).encode(encoding), "seisml"))
    assert noted == [line + " | seisml" * (n == 6) for n, line in enumerate(lines)]


def test_inputs_are_matched_by_line_number(tmp_path):
    coarse = (I % 2 == 0) & (J > 1)
    paths = (
        make(tmp_path / "a.sgy", TRACES[coarse], placed(I[coarse], J[coarse])),
        make(tmp_path / "b.sgy", TRACES[I < 4][::-1], placed(I[I < 4][::-1], J[I < 4][::-1])),
    )
    survey = Survey([open_volume(path) for path in paths])
    for volume, live in zip(survey.volumes, (coarse, I < 4), strict=True):
        assert np.array_equal(survey.plane(volume).read(), CUBE * live.reshape(5, 7, 1))
    assert "a.sgy covers inlines 100 to 104 every 2, crosslines 302 to 306" in survey.warnings[0]


@pytest.mark.parametrize(
    ("start", "interval", "said"),
    [
        (0, 4, "is cropped"),
        (202, 4, "is resampled and"),
        (0, 1, "is resampled and cropped"),
        (300, 8, "muted"),
    ],
)
def test_inputs_are_matched_by_time(tmp_path, start, interval, said):
    def volume(name, start, interval, end):
        t = np.arange(start, end, interval)
        # 210 Hz would alias to 40 Hz at 4 ms.
        trace = 2 + np.sin(2 * np.pi * 0.02 * t) + (interval == 1) * np.sin(2 * np.pi * 0.21 * t)
        words = {189: 1, 193: 1, (109, "h"): start, (117, "H"): 0}
        return open_volume(
            make(tmp_path / name, [trace], words, binary={(3217, "H"): 1000 * interval})
        )

    survey = Survey([volume("a.sgy", 100, 4, 900), volume("b.sgy", start, interval, 1000)])
    first, second = (survey.plane(volume).read()[0, 0] for volume in survey.volumes)
    t = survey.axis.values
    assert_allclose(second[t > start + 64], first[t > start + 64], atol=5e-3)
    assert not second[t < start].any()
    assert said in survey.warnings[0]
