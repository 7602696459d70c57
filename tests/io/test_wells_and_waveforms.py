import numpy as np
import pytest
from made import make

from seisml import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.surfaces.wells import Well, read_wells
from seisml.io.tables.text import code_page_warnings
from seisml.io.waveforms import read_waveforms

WELLS = "Well,X,Y,Class,Sand (m)\n"
WELLS += "Snø 1,450005.0,6200035.0,sand,12.5\n15/9-19,450001.5,6200001,shale,0\n"
WAVEFORMS = "class,0,2,4\nsand,1.5,-2,0.25\n7,0,1,1200.5\n"
SAVES = {
    "plain": lambda text: text,
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "semicolons": lambda text: "sep=;\n" + text.replace(",", ";").replace(".", ","),
    "tabs": lambda text: text.replace(",", "\t"),
    "quoted": lambda text: "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in text.splitlines()
    ),
    "titles and gaps": lambda text: (
        "Field 2024,,\n\n" + text.replace("\n", "\n,,,\n") + "Total,1,2\n"
    ),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "line breaks in cells": lambda text: text.replace("Snø 1", '"Snø\r\n1"').replace(
        "Sand (m)", '"Sand\n(m)"'
    ),
    "padding": lambda text: text.replace(",", " , "),
}


@pytest.mark.parametrize("form", SAVES)
def test_tables_read_the_same_however_they_were_saved(volume, save, form):
    wells = read_wells(save(SAVES[form](WELLS)), volume)
    assert [(w.name, w.cell, w.label, w.properties) for w in wells] == [
        ("Snø 1", (1, 2), "sand", {"Sand (m)": 12.5}),
        ("15/9-19", (0, 0), "shale", {"Sand (m)": 0}),
    ]
    assert len(code_page_warnings(save(SAVES[form](WELLS)))) == (form == "code page")
    found = read_waveforms(save(SAVES[form](WAVEFORMS)), volume.axis, 189)
    assert found.traces.tolist() == [[1.5, -2, 0.25], [0, 1, 1200.5]]
    assert (found.labels, found.axis) == (["sand", "7"], Axis(0, 2, 3))


def test_stray_quotes_swallow_no_wells(volume, save):
    wells = read_wells(save('name,inline,xline,note\nA,101,305,"deep\nB,102,305,9 5/8"\n'), volume)
    assert [well.name for well in wells] == ["A", "B"]


def test_wells_by_line_number_are_classes_of_their_own(volume, save):
    assert read_wells(save("name xline inline twt\nA 305 101 950\n"), volume) == [
        Well("A", (1, 5), 950, "A", {}, 101, 305)
    ]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WELLS.replace("450005.0", "9"), "Snø 1.* is off the survey"),
        (WELLS.replace("450005.0", ""), "Snø 1 has no position"),
        (WELLS + "Dry hole,,,sand,\n", "Dry hole has no position"),
        (WELLS.replace("12.5", "12,5"), "line 2 has 6 cells"),
        (WELLS.replace("Snø 1", '"Snø\n1"').replace("shale,0", "shale,no"), "line 4 has 'no'"),
        (WELLS.replace("12.5", "much"), "line 2 has 'much'"),
        (WELLS.partition("\n")[2], "no row of titles"),
    ],
)
def test_bad_wells(volume, save, content, words):
    with pytest.raises(InputError, match=words):
        read_wells(save(content), volume)


def test_waveforms_in_columns_without_times_and_in_segy(volume, save, tmp_path):
    in_columns = read_waveforms(save("TWT (ms),a,a,b\n-2,1,2,3\n0,4,5,6\n"), volume.axis, 189)
    assert (in_columns.traces.tolist(), in_columns.axis) == (
        [[1, 4], [2, 5], [3, 6]],
        Axis(-2, 2, 2),
    )
    assert read_waveforms(save("class,s1,s2\na,1,2\nb,3,4\n"), volume.axis, 189).axis == Axis(
        0, 4, 2
    )
    path = make(tmp_path / "a.sgy", np.eye(3), {9: [5, 5, 2]})
    assert read_waveforms(path, volume.axis, 9).labels == ["5", "5", "2"]
    with pytest.raises(InputError, match="class_byte"):
        read_waveforms(path, volume.axis, 189)
    for content, words in (
        ("class,0,2,1e999\na,1,2,3\nb,1,2,3\n", "evenly"),
        ("class,0,2,5\na,1,2,3\nb,1,2,3\n", "evenly"),
        ("class,0,2\na,1,\nb,1,2\n", "line 2"),
    ):
        with pytest.raises(InputError, match=words):
            read_waveforms(save(content), volume.axis, 189)
