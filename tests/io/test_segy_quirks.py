"""Nulls, depth cards, 2D numbering and revision 2, as real files have them."""

import numpy as np
import pytest
from helpers import cube as segyio_cube
from made import block, make, placed

import seisml
from seisml import InputError, open_volume

CUBE, TRACES, I, J = block((4, 5), 40)  # noqa: E741
T = np.arange(40)


@pytest.mark.parametrize(
    ("null", "code"), [(np.nan, 5), (1e30, 5), (1e30, 1), (-3.4e38, 5), (-999.25, 1), (-9999, 3)]
)
def test_nulls_in_padding_and_mutes_are_dead_and_are_named(tmp_path, null, code):
    muted = (I + J == 0)[:, None] | (3 + J[:, None] > T) | ((I == 2)[:, None] & (T > 35))
    volume = open_volume(
        make(tmp_path / "a.sgy", np.where(muted, null, TRACES), placed(I, J), code)
    )
    assert np.array_equal(volume.read().reshape(20, 40), np.where(muted, 0, TRACES))
    assert ["null" in note for note in volume.notes.warnings] == [True]


def test_a_lone_value_is_a_sample_or_damage_unless_it_is_named(tmp_path):
    traces = TRACES.copy()
    traces[3, 0] = traces[4, 16] = -999.25
    path = make(tmp_path / "a.sgy", traces, placed(I, J))
    assert np.array_equal(open_volume(path).read().reshape(20, 40), traces)
    assert open_volume(path, null_value=-999.25).read()[0, 3, 0] == 0
    traces[5, 20] = 1e30
    with pytest.raises(InputError, match=r"trace 6.*segy\.null_value"):
        open_volume(make(path, traces, placed(I, J))).read()


def petrel(path, axis, system=1):
    text = f"C 1 {axis} min: -156.00 max: 0.00 delta: 156.00".ljust(3200).encode("cp037")
    return make(path, TRACES * np.sin(T), placed(I, J), text=text, binary={(3255, "h"): system})


@pytest.mark.parametrize(
    ("axis", "system", "settings", "unit"),
    [
        ("Depth", 1, {}, "m"),
        ("Depth", 2, {}, "ft"),
        ("Depth", 2, {"unit": "m"}, "m"),
        ("Depth", 2, {"domain": "time"}, "ms"),
        ("Time", 2, {}, "ms"),
    ],
)
def test_petrels_card_gives_the_domain_unless_it_is_set(tmp_path, axis, system, settings, unit):
    assert open_volume(petrel(tmp_path / "a.sgy", axis, system), **settings).unit == unit


def test_a_run_records_the_domain_that_it_found_and_refuses_two(tmp_path):
    deep, quiet = petrel(tmp_path / "a.sgy", "Depth", 2), {"progress": False, "pictures": False}
    result = seisml.enhance([deep], tmp_path / "out", **quiet)
    assert "domain: depth\nunit: ft" in (result.out / "config.yaml").read_text()
    with pytest.raises(InputError, match=r"b\.sgy: it says that it is in time"):
        seisml.maz([deep, petrel(tmp_path / "b.sgy", "Time")], tmp_path / "two", **quiet)


@pytest.mark.parametrize(
    "words",
    [
        {189: 500_000 + 12 * np.arange(20), 193: 6_000_000 - 7 * np.arange(20)},
        {193: np.arange(20) // 4},
    ],
)
def test_a_line_with_other_things_at_189_is_numbered_by_cdp(tmp_path, words):
    line = open_volume(make(tmp_path / "a.sgy", TRACES, words | {21: 840 - 2 * np.arange(20)}))
    assert np.array_equal(line.crosslines, np.arange(802, 841, 2))
    assert np.array_equal(line.read()[0], TRACES[::-1])


def test_revision_2_1_with_a_survey_type_and_uncounted_trailers(tmp_path):
    binary = {(3501, "B"): 2, (3502, "B"): 1, (3509, "h"): 9, (3529, "i"): -1}
    path = make(tmp_path / "a.sgy", TRACES, placed(I, J), binary=binary)
    trailer = "((ACME: notes))".ljust(3200).encode() + "((SEG: EndText))".ljust(3200).encode(
        "cp037"
    )
    path.write_bytes(path.read_bytes() + trailer)
    assert np.array_equal((volume := open_volume(path)).read(), CUBE)
    assert seisml.write_volume(tmp_path / "b.sgy", CUBE, volume).read_bytes().endswith(trailer)


@pytest.mark.parametrize("seed", range(4))
def test_traces_of_varying_length_are_padded_and_written_at_one(tmp_path, seed):
    lengths = np.random.default_rng(seed).integers(20, 41, 20)
    content = make(tmp_path / "a.sgy", TRACES, placed(I, J) | {(115, "H"): lengths}).read_bytes()
    records = (content[3600 + 400 * k :][: 240 + 4 * n] for k, n in enumerate(lengths))
    (tmp_path / "a.sgy").write_bytes(content[:3600] + b"".join(records))
    volume = open_volume(tmp_path / "a.sgy")
    padded = (TRACES * (lengths[:, None] > T)).reshape(4, 5, 40)[..., : lengths.max()]
    assert np.array_equal(volume.read(), padded)
    assert np.array_equal(
        segyio_cube(seisml.write_volume(tmp_path / "b.sgy", padded, volume)), padded
    )


def test_dummy_traces_are_dead(tmp_path):
    volume = open_volume(
        make(tmp_path / "a.sgy", TRACES, placed(I, J) | {(29, "h"): 1 + 2 * (I == J)})
    )
    assert np.array_equal(volume.live, ~np.eye(4, 5, dtype=bool))
