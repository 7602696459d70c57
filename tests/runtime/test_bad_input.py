"""Bad input gives one line and exit 2, before any training, and leaves nothing behind."""

import errno

import numpy as np
import pytest
from helpers import cube, rewrite

from seisml.cli import main
from seisml.io.segy.writer import SegyWriter
from seisml.synthetic.files import write_segy
from seisml.training.tracker import Tracker


@pytest.fixture
def refused(small, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(Tracker, "fit", lambda *_: pytest.fail("training started"))

    def check(*words, settings=()):
        names = ",".join(map(str, small))
        before = {path: path.read_bytes() for path in small if path.exists()}
        fixed = ["task=maz", f"inputs=[{names}]", f"out={tmp_path}/out", "progress=false"]
        assert main(["run", *fixed, *settings]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert all(word in line for word in words), line
        assert not (tmp_path / "out").exists()
        assert before == {path: path.read_bytes() for path in before}

    return check


def with_nan(path):
    stack = cube(path)
    stack[3, 4, 9] = np.nan
    write_segy(path, stack)


def moved_ground(rows):
    rows[:, 180:184].view(">i4")[:] += 10_000
    return rows


DAMAGE = {
    "no such file": lambda path: path.unlink(),
    "truncated": lambda path: path.write_bytes(path.read_bytes()[:-7]),
    "not SEG-Y": lambda path: path.write_text("inline crossline\n" * 500),
    "among live data, first in trace 41 (inline 1004, crossline 2005), sample 10": with_nan,
    "all its samples are zero": lambda path: write_segy(path, 0 * cube(path)),
    "shares no trace": lambda path: write_segy(path, cube(path), origin=(10, 0)),
    "vertical axis": lambda path: write_segy(path, cube(path), start=2000),
    "100 coordinate units apart": lambda path: rewrite(path, 140, moved_ground),
    "gain.factors=[1,-1,1]": lambda path: write_segy(path, -cube(path)),
    "holds gathers": lambda path: write_segy(path, np.stack([cube(path)] * 2, 2), offsets=[1, 2]),
}


@pytest.mark.parametrize("cause", DAMAGE)
def test_a_bad_file(small, refused, cause):
    DAMAGE[cause](small[1])
    refused("az1.sgy", cause)


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("gain.powr=1", "Did you mean 'gain.power'?"),
        ("rejection=0.9", "Did you mean 'stack.rejection'?"),
        ("stack.rejection=90", "at most 1"),
        ("model.classes=ten", "whole number"),
        ("model.classes=4,8", "--multirun"),
        ("dips.steering=sideways", "central or full"),
        ("gain=2", "group of settings"),
        ("memory=lots", "like 500MB"),
        ("align.search=9000", "longer than the traces"),
        ("period=1", "does not suit"),
        ("preset=best", "default, published"),
        ("task=magic", "maz, merge, enhance"),
        ("unit=ft", "domain=depth"),
        ("offsets.range=[0,900]", "does not apply"),
        ("gain.factors=[1,2]", "3 values"),
        ("segy.format=[1,5]", "2 values for 3"),
        ("inputs=[]", "No input"),
        ("out=null", "No output folder"),
        ("scratch=nowhere", "not a folder"),
        ("seed=${nothing}", "nothing"),
        ("seed=(", "cannot be read"),
        ("verbose", "KEY=VALUE"),
        ("--fast", "unrecognized"),
    ],
)
def test_a_bad_setting(refused, setting, message):
    refused(message, settings=[setting])


def test_a_single_input_or_the_same_one_twice(small, refused):
    refused("at least two", settings=[f"inputs=[{small[0]}]"])
    refused("given twice", settings=[f"inputs=[{small[0]},{small[0]}]"])


def test_a_full_disk(refused, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(SegyWriter, "write", full)
    refused("disk is full")
