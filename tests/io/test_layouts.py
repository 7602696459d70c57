"""A survey in any layout gives its own samples and positions, or a refusal that names the cause."""

import gzip

import numpy as np
import pytest
from made import block, ibm_word, make, placed
from numpy.testing import assert_allclose

import seisml
from seisml import InputError, open_volume
from seisml.io.summary import summarise_volume

CUBE, TRACES, I, J = block((6, 8))  # noqa: E741
LINES = {189: 100 + I, 193: 300 + J}
LINE_BYTES = [(189, 193), (181, 185), (9, 21), (17, 25), (221, 225), (205, 209), None]


def typed(byte, kind, values):
    if kind == "ibm":
        return {(byte, "I"): [ibm_word(float(value)) for value in values]}
    return {(byte, kind): values if kind == "f" else np.rint(values).astype(int)}


def random_layout(rng, path):
    """Returns the number of each trace's cell, its X and Y, and its offset."""
    shape, fold = tuple(rng.integers(5, 14, 2)), rng.choice([1, 1, 3, 6])
    live = rng.random(shape) > rng.choice([0, 0.15])
    live[[0, 1, -1], [0, 1, -1]] = True
    i, j, k = np.nonzero(np.repeat(live[..., None], fold, 2))
    order = rng.choice([np.arange(len(i)), np.lexsort((k, i, -j)), rng.permutation(len(i))])
    i, j, k = i[order], j[order], k[order]
    turn = np.exp(1j * rng.choice([0, np.pi / 2, rng.uniform(0, 7)]))
    bins = rng.choice([12.5, 25, 50]) * 1j * i * rng.choice([-1, 1]) + rng.choice([12.5, 25]) * j
    place = rng.uniform(3e5, 7e5) + rng.uniform(1e6, 7e6) * 1j + turn * bins
    offsets = 150 + 200 * (k // rng.choice([1, 2]) if fold == 6 else k)

    lines, words = LINE_BYTES[rng.integers(len(LINE_BYTES))], {1: 1 + np.arange(len(i))}
    line_kind, first = rng.choice(["i", "i", "f", "h"]), rng.integers(2, 3000, 2)
    for byte, numbers in zip(lines or (), (first[0] + i, first[1] + 2 * j), strict=False):
        words |= typed(byte, line_kind, numbers)
    free = [x for x in (181, 73, 81, 189, "ends") if not lines or x != lines[0]]
    where, kind = free[rng.integers(len(free))], rng.choice(["i", "i", "f", "ibm"])
    scalar = rng.choice([1, -10, -100]) if kind == "i" else 1
    half = offsets / 2 * np.exp(1j * k)
    for byte, points in (
        {73: place - half, 81: place + half} if where == "ends" else {where: place}
    ).items():
        words |= typed(byte, kind, abs(scalar) * points.real)
        words |= typed(byte + 4, kind, abs(scalar) * points.imag)
    words |= {(71, "h"): scalar} | typed(37, rng.choice(["i", "f", "h"]), offsets)
    cells = i * shape[1] + j
    make(path, np.column_stack([1 + cells, offsets]), words, order=rng.choice(list("<>")))
    return cells, place, offsets


def outcome(seed, path):
    cells, place, _ = random_layout(np.random.default_rng(seed), path)
    try:
        volume = open_volume(path)
    except InputError as error:
        return "refused" if path.name in str(error) and "segy." in str(error) else "unexplained"
    read = volume.read().reshape(*volume.live.shape, -1, 2)
    held = read[..., 0] > 0
    assert held.sum() == len(cells)
    assert min(volume.live.shape) > 1
    lines = np.meshgrid(volume.inlines, volume.crosslines, indexing="ij")
    x, y = volume.geometry.to_xy(*lines)
    true = dict(zip(1 + cells, place, strict=True))
    found = np.broadcast_to((x + 1j * y)[..., None], held.shape)[held]
    assert np.abs(found - [true[cell] for cell in read[..., 0][held]]).max() < 2
    if volume.offsets is not None:
        assert np.array_equal(volume.offsets[held], read[..., 1][held])
    again = seisml.write_volume(path.with_name("b.sgy"), volume.read(), volume, overwrite=True)
    assert again.read_bytes()[3600:] == path.read_bytes()[3600:]
    return "read"


def test_random_layouts_give_their_samples_and_positions(tmp_path):
    outcomes = []
    for seed in range(300):
        try:
            outcomes.append(outcome(seed, tmp_path / "a.sgy"))
        except (AssertionError, AttributeError) as error:
            raise AssertionError(f"seed {seed}") from error
    assert outcomes.count("read") >= 297
    assert "unexplained" not in outcomes


def test_teapot_domes_layout_and_what_else_fits(tmp_path):
    x, y = (placed(I, J)[byte] for byte in (181, 185))
    words = {13: 1 + J, 17: 1 + I, 181: 1 + I, 185: 1 + J, 81: x, 85: y, 189: x, 193: y}
    volume = open_volume(make(tmp_path / "a.sgy", TRACES, words | {(71, "h"): -10}))
    assert np.array_equal(volume.read(), CUBE)
    summary = summarise_volume(volume)
    assert "181/185" in summary["detected"][0]
    assert "81 and 85" in summary["detected"][1]
    assert "segy.x_byte=189" in summary["also_fits"][-1]


def test_coordinates_in_even_steps_at_189_are_no_line_numbers(tmp_path):
    words = {9: 100 + I, 21: 300 + J, 189: 500_000 + 25 * J, 193: 6_000_000 + 25 * I}
    volume = open_volume(make(tmp_path / "a.sgy", TRACES, words))
    assert (volume.inlines[0], volume.geometry.spacing) == (100, pytest.approx((25, 25)))


def test_every_tenth_line_keeps_its_numbers(tmp_path):
    words = {9: 1 + I, 13: 1 + J, 189: 100 + 10 * I, 193: 300 + 10 * J}
    assert open_volume(make(tmp_path / "a.sgy", TRACES, words)).inlines[1] == 110


def test_line_numbers_of_two_bytes_side_by_side(tmp_path):
    volume = open_volume(make(tmp_path / "a.sgy", TRACES, {(201, "h"): 7 + I, (203, "h"): 9 + J}))
    assert np.array_equal(volume.read(), CUBE)


def test_scattered_coordinates_are_refused(tmp_path):
    x, y = np.random.default_rng(0).integers(0, 900, (2, 48))
    with pytest.raises(InputError, match=r"no regular bins.*segy\.kind=line"):
        open_volume(make(tmp_path / "a.sgy", TRACES, {181: 500_000 + x, 185: 6_000_000 + y}))


def test_offsets_that_no_survey_has_are_refused(tmp_path):
    words = {189: 1 + I // 3, 193: 1 + I % 3, 37: 1_700_000_001 + 7 * J}
    with pytest.raises(InputError, match=r"offsets of up to 1\.7e\+09.*segy\.offset_type"):
        open_volume(make(tmp_path / "a.sgy", TRACES, words))


def test_ibm_offsets_are_told_from_ieee_by_their_even_steps(tmp_path):
    words = {189: 1 + I // 3, 193: 1 + I % 3} | typed(37, "ibm", 150 + 124 * J)
    volume = open_volume(make(tmp_path / "a.sgy", TRACES, words))
    assert np.array_equal(volume.offsets[0, 0], 150 + 124 * np.arange(8))


def test_the_settings_overrule_the_types(tmp_path):
    words = LINES | typed(181, "f", 5e5 + 25.0 * J) | typed(185, "f", 6e6 + 25.0 * I)
    path = make(tmp_path / "a.sgy", TRACES, words | {(71, "h"): -100})
    volume = open_volume(path, coordinate_type="ieee", coordinate_scalar=1)
    assert_allclose(volume.geometry.to_xy(100, 300), (5e5, 6e6))


@pytest.mark.parametrize(("code", "settings"), [(130, {}), (1, {"domain": "depth"})])
def test_seismic_unix_depths_come_from_d1_and_f1(tmp_path, code, settings):
    words = {21: 1 + np.arange(48), (29, "h"): code, (181, "f"): 7.5, (185, "f"): 500}
    volume = open_volume(make(tmp_path / "a.su", TRACES, words), **settings)
    assert (volume.unit, volume.samples[:2].tolist()) == ("m", [500, 507.5])
    written = seisml.write_volume(tmp_path / "b.sgy", volume.read(), volume)
    assert np.array_equal(open_volume(written, domain="depth").samples, volume.samples)


def test_delays_between_samples_are_interpolated(tmp_path):
    delays = 100 + 3 * J

    def pulse(ms):
        return np.exp(-(((ms - 220) / 16) ** 2)) + 1e-9

    traces = pulse(delays[:, None] + 4.0 * np.arange(60))
    volume = open_volume(make(tmp_path / "a.sgy", traces, LINES | {(109, "h"): delays}))
    assert np.abs(volume.read() - pulse(volume.samples)).max() < 2e-3


def test_a_packed_file_is_named_with_its_remedy(tmp_path):
    plain = make(tmp_path / "a.sgy", TRACES, LINES)
    plain.write_bytes(gzip.compress(plain.read_bytes()))
    with pytest.raises(InputError, match=r"gzip.*gunzip"):
        open_volume(plain)
