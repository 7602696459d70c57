"""Damaged files give a result or an `InputError`, and nothing else, not even a warning.

SEISML_FUZZ sets how many are tried for each seed.
"""

import contextlib
import json
import os
import re

import exports
import grid_files as files
import numpy as np
import pytest
from helpers import slow
from made import block, make, placed

from seisml import InputError, open_volume, read_horizon, read_polygon
from seisml.io.converting import convert
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.writer import SegyWriter
from seisml.io.summary import summarise_horizon, summarise_volume
from seisml.io.surfaces.horizon import HorizonOptions
from seisml.io.surfaces.wells import read_wells
from seisml.io.waveforms import read_waveforms

pytestmark = pytest.mark.filterwarnings("error")
ROUNDS = int(os.environ.get("SEISML_FUZZ", "150"))
BINARY_WORDS = [3255, 3502, 3217, 3221, 3225, 3269, 3273, 3501, 3505, 3507, 3513, 3521, 3529]
TRACE_WORDS = [9, 21, 29, 37, 71, 109, 115, 117, 181, 185, 189, 193, 215]
PATTERNS = [
    b"\0\0",
    b"\xff\xff",
    b"\x7f\xff\xff\xff",
    b"\x80\0\0\0",
    b"\0\x02",
    b"\x02\0",
    b"\0\0\0\x01",
]
TOKENS = [
    *'\n\t ,;"#@-.e|\0',
    "",
    "1e308",
    "nan",
    "inf",
    "-999",
    "1e-320",
    "9" * 30,
    "EOD",
    "x",
    "0",
    "é",
]


def damaged_segy(rng, folder):
    _, traces, i, j = block(tuple(rng.integers(1, 5, 2)), 5)
    words = [placed(i, j), {9: 5 + i, 21: 9 + j}, {21: 3 + i, 37: 50 * j}, {}][rng.integers(4)]
    path = folder / rng.choice(["a.sgy", "a.sgy", "a.su"])
    make(
        path,
        traces,
        words,
        rng.choice([1, 5]),
        rng.choice(list("<>")),
        {(3501, "B"): rng.integers(3)},
    )
    content, start = bytearray(path.read_bytes()), 3600 * (path.suffix == ".sgy")
    for _ in range(rng.integers(1, 5)):
        patch = PATTERNS[rng.integers(len(PATTERNS))] if rng.random() < 0.7 else rng.bytes(4)
        in_traces = start + rng.choice(TRACE_WORDS) - 1 + 260 * np.arange(len(i))
        choices = [
            [rng.choice(BINARY_WORDS) - 1],
            in_traces,
            [rng.choice(in_traces)],
            [rng.integers(len(content))],
        ]
        for at in choices[rng.integers(4)]:
            content[at : at + len(patch)] = patch[: max(len(content) - at, 0)]
    path.write_bytes(content[: rng.integers(len(content))] if rng.random() < 0.1 else content)
    return path


@pytest.mark.parametrize("seed", range(4))
def test_segy(tmp_path, seed):
    rng, opened = np.random.default_rng(seed), 0
    for _ in range(ROUNDS):
        with contextlib.suppress(InputError):
            volume = open_volume(damaged_segy(rng, tmp_path))
            json.dumps(summarise_volume(volume), allow_nan=False)
            plane = (survey := Survey([volume])).plane(volume)
            (tmp_path / "out").unlink(missing_ok=True)
            SegyWriter(tmp_path / "out", OutputTraces(survey, [[plane]]), "").write(
                np.s_[:, :], plane.read()
            )
            opened += 1
    assert 0.1 < opened / ROUNDS < 0.9


GRID = files.nodes(6, 6, 150, 150)
SHAPES = [[files.ring((0, 6), (0, 7)), files.ring((2, 4), (1, 3))]]
HORIZONS = [
    *exports.LAYOUTS.values(),
    *exports.SAVED.values(),
    *[exports.zmap(), exports.irap()] * 3,
    *(write(GRID, 150, 150) for write in (files.cps3, files.surfer, files.gxf) for _ in range(2)),
    *[files.geojson(SHAPES)] * 2,
]


def damaged_text(rng, forms=HORIZONS):
    form = forms[rng.integers(len(forms))]
    pieces = re.split(r"([\s,;])", form if isinstance(form, str) else form.decode("latin-1"))
    pieces = pieces[: rng.integers(1, 60)] if rng.random() < 0.4 else pieces
    for _ in range(rng.integers(4)):
        at = rng.integers(min(len(pieces), rng.choice([40, 10**6])))
        pieces[at] = TOKENS[rng.integers(len(TOKENS))] + pieces[at] * rng.integers(2)
    return "".join(pieces)


@pytest.mark.parametrize("seed", [0, 1, slow(2), slow(3)])
def test_horizons_and_polygons(volume, save, seed):
    rng, opened = np.random.default_rng(seed), 0
    for _ in range(ROUNDS):
        path = save(damaged_text(rng))
        with contextlib.suppress(InputError):
            assert read_polygon(path, volume).any()
        with contextlib.suppress(InputError):
            json.dumps(summarise_horizon(path, HorizonOptions(), None), allow_nan=False)
        with contextlib.suppress(InputError):
            assert np.nanmax(np.abs(read_horizon(path, volume))) < 1e10
            opened += 1
    assert 0.1 < opened / ROUNDS < 0.9


@pytest.mark.parametrize("seed", range(4))
def test_wells_and_waveforms(volume, save, seed):
    rng, opened = np.random.default_rng(seed), 0
    forms = [
        exports.rows("w{il},{x},{y},a,{z}", "well,x,y,class,sand\n", keep=[3, 40, 77]),
        exports.rows("w {il} {xl} {z}", "name il xl twt\n", keep=[3, 40, 77]),
        files.petrel_tops(),
        "well,il,xl,twt,sand\nA,101,302,1.1 s,4 m\nB,102,303,1.2 s,-999.25\n",
        "class;0;2;4\na;1,5;2;3\nb;4;5;6\n",
        "time,a,b\n0,1,2\n4,3,4\n8,5,6\n",
    ]
    for _ in range(ROUNDS):
        path = save(damaged_text(rng, forms))
        with contextlib.suppress(InputError):
            opened += all(volume.live[well.cell] for well in read_wells(path, volume))
        with contextlib.suppress(InputError):
            assert np.isfinite(read_waveforms(path, volume.axis, 189).traces).all()
    assert 0.1 < opened / ROUNDS < 0.9


def damaged_bytes(rng, content, within):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        patch = PATTERNS[rng.integers(len(PATTERNS))] if rng.random() < 0.6 else rng.bytes(4)
        at = rng.integers(min(within, len(content) - 4))
        content[at : at + len(patch)] = patch
    return bytes(content[: rng.integers(len(content))] if rng.random() < 0.1 else content)


@pytest.mark.parametrize("seed", range(2))
def test_binary_grids_and_shapefiles(volume, save, seed):
    rng, opened = np.random.default_rng(seed), 0
    forms = (read_horizon, files.irap_binary(GRID, 150, 150)), (read_polygon, files.shp(SHAPES))
    for _ in range(ROUNDS):
        for read, content in forms:
            with contextlib.suppress(InputError):
                assert (
                    np.nanmax(np.abs(read(save(damaged_bytes(rng, content, 300)), volume))) < 1e10
                )
                opened += 1
    assert 0.1 < opened / (2 * ROUNDS) < 0.9


@pytest.mark.parametrize("suffix", ["zgy", "mdio"])
def test_stores(volume, tmp_path, suffix):
    rng, opened, rounds = np.random.default_rng(0), 0, ROUNDS // 3
    convert(volume, store := tmp_path / f"a.{suffix}")
    parts = [store] if suffix == "zgy" else sorted(own for own in store.rglob("*") if own.is_file())
    for _ in range(rounds):
        content = (part := parts[rng.integers(len(parts))]).read_bytes()
        is_text = part.suffix == ".json"
        part.write_bytes(
            damaged_text(rng, [content]).encode() if is_text else damaged_bytes(rng, content, 400)
        )
        with contextlib.suppress(InputError):
            json.dumps(summarise_volume(open_volume(store)), allow_nan=False)
            opened += 1
        part.write_bytes(content)
    assert 0 < opened < rounds
