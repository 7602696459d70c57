"""Runs that are killed, interrupted, or short of disk or memory go on to the same result."""

import errno
import itertools
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from jobs import TASKS, assert_same, job

import seisml
from seisml.api import perform
from seisml.cli import main
from seisml.engine.journal import Journal
from seisml.engine.stores import FileStore
from seisml.engine.tiles import Tile
from seisml.engine.transfer import Transfer
from seisml.io.segy.writer import SegyWriter
from seisml.runtime import identity, runner
from seisml.runtime.config import Request

KILLED = """
import json, os, pathlib, signal, sys
import seisml.engine.engine, seisml.models.segment_mlp, seisml.io.segy.writer
from seisml.api import perform
from seisml.runtime.config import Request

settings, point = json.loads(sys.argv[1]), sys.argv[2]
seisml.engine.engine._COMMIT_SECONDS = 0
owner, name, fatal = {
    "writing": (seisml.io.segy.writer.SegyWriter, "write", lambda *_: len(calls) == 1),
    "training": (seisml.models.segment_mlp.SegmentMLP, "training_step", lambda *_: len(calls) == 2),
    "publishing": (pathlib.Path, "replace", lambda path, *_: path.name == "stack.sgy"),
}[point]
original, calls = getattr(owner, name), []

def dying(*arguments):
    calls.append(1)
    if fatal(*arguments):
        os.kill(os.getpid(), signal.SIGKILL)
    return original(*arguments)

setattr(owner, name, dying)
perform("run", Request(settings))
"""


def run(settings, out, **more):
    return perform("run", Request(settings | {"out": str(out), "memory": "1MB"} | more))


def failing(monkeypatch, owner, name, error, when):
    """Makes a method raise `error` on the calls whose number `when` accepts."""
    original, calls = getattr(owner, name), itertools.count(1)

    def method(*arguments):
        if when(next(calls)):
            raise error
        return original(*arguments)

    monkeypatch.setattr(owner, name, method)


def visible(out):
    return [path.name for path in out.iterdir() if not path.name.startswith(".")]


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGKILL")
@pytest.mark.slow
def test_a_run_killed_at_three_points_ends_with_the_same_files(tmp_path):
    settings, out = job("maz", tmp_path / "in"), tmp_path / "out"
    whole = run(settings, tmp_path / "whole")
    for point in ("writing", "training", "publishing"):
        given = json.dumps(settings | {"out": str(out), "memory": "1MB"})
        assert (
            subprocess.run([sys.executable, "-c", KILLED, given, point]).returncode
            == -signal.SIGKILL
        )
        assert "metrics.json" not in visible(out)
        for path in out.glob("*.sgy"):
            assert path.read_bytes() == (whole.out / path.name).read_bytes()
    resumed = run(settings, out)
    assert resumed.metrics["resumed_tiles"] > 20
    assert "Training (uvq)" not in resumed.metrics["seconds"]
    assert resumed.metrics["verdict"] == whole.metrics["verdict"]
    assert_same(whole.out, out, 0)
    assert not list(out.glob(".*"))


@pytest.mark.parametrize("task", TASKS)
def test_small_tiles_and_interruptions_change_nothing(tmp_path, monkeypatch, task):
    settings, out = job(task, tmp_path / "in"), tmp_path / "out"
    settings |= {"align.stepout": 6} if task == "maz" else {}  # so that shifts are kept in bins
    whole, budget = run(settings, tmp_path / "whole", memory="2GB"), {"memory": "100KB"}
    for attempt in range(1, 4):
        with monkeypatch.context() as patch:
            pace = {"facies": 1, "enhance": 1.5, "demultiple": 0.5, "maz": 4}.get(task, 3)
            fatal = pace * attempt**2 // 1 + 2
            failing(patch, Transfer, "write", KeyboardInterrupt, lambda call, at=fatal: call == at)
            with pytest.raises(KeyboardInterrupt):
                run(settings, out, **budget)
        assert not visible(out)
    resumed = run(settings, out, **budget)
    assert resumed.metrics["tiles"] > 1 == whole.metrics["tiles"]
    assert resumed.metrics["resumed_tiles"] > 0
    assert resumed.metrics["verdict"] == whole.metrics["verdict"]
    assert_same(whole.out, out, 0 if task in ("maz", "facies") else 2e-3)


@pytest.fixture
def enhance(tmp_path):
    return job("enhance", tmp_path / "in") | {"steps": ["dip_median", "dip_median"]}


@pytest.mark.parametrize("owner", [FileStore, SegyWriter])
def test_a_full_disk_keeps_the_work_done(tmp_path, monkeypatch, enhance, owner):
    (scratch := tmp_path / "scratch").mkdir()
    settings = enhance | {"memory": "100KB", "scratch": str(scratch)}
    with monkeypatch.context() as patch:
        failing(patch, owner, "write", OSError(errno.ENOSPC, "No space"), lambda call: call > 2)
        with pytest.raises(seisml.InputError, match=r"disk is full.*same command"):
            run(settings, tmp_path / "out", **settings)
    assert not visible(tmp_path / "out")
    assert run(settings, tmp_path / "out", **settings | {"memory": "200KB"}).metrics[
        "resumed_tiles"
    ]
    assert_same(run(enhance, tmp_path / "whole").out, tmp_path / "out", 0)
    assert not list(scratch.iterdir())


@pytest.mark.parametrize("change", ["setting", "code", "samples"])
def test_the_work_of_another_run_is_never_mixed_in(tmp_path, monkeypatch, enhance, change):
    with monkeypatch.context() as patch:
        failing(patch, SegyWriter, "write", KeyboardInterrupt, lambda call: call == 2)
        with pytest.raises(KeyboardInterrupt):
            run(enhance, tmp_path / "out", memory="100KB")
    path = Path(enhance["inputs"][0])
    if change == "setting":
        enhance["median.radius"] = 1
    elif change == "code":
        monkeypatch.setattr(identity, "_code_digest", lambda: "another")
    else:  # of the same size, and with its date set back
        state = path.stat()
        path.write_bytes(path.read_bytes()[:-40] + bytes(40))
        os.utime(path, ns=(state.st_atime_ns, state.st_mtime_ns))
    result = run(enhance, tmp_path / "out", memory="100KB")
    assert result.metrics["resumed_tiles"] == 0
    assert any("its work was not used" in text for text in result.metrics["warnings"])
    assert_same(run(enhance, tmp_path / "whole").out, result.out, 0)


def test_too_little_disk_is_refused_before_any_work(tmp_path, monkeypatch, enhance):
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=100_000))
    with monkeypatch.context() as patch:
        failing(patch, Tile, "read", AssertionError, lambda _: True)
        with pytest.raises(seisml.InputError, match=r"needs at least .* GB"):
            run(enhance, tmp_path / "out")
    assert not (tmp_path / "out").exists()
    assert run(enhance, tmp_path / "out", check_disk=False).report.exists()


def test_a_tile_that_runs_out_of_memory_is_retried_smaller(tmp_path, monkeypatch, enhance):
    whole, original = run(enhance, tmp_path / "whole", memory="2GB"), Tile.read

    def read(tile, source):
        if (block := original(tile, source))[..., 0].numel() > 250:
            raise torch.OutOfMemoryError
        return block

    monkeypatch.setattr(Tile, "read", read)
    result = run(enhance, tmp_path / "out", memory="2GB")
    assert any("Memory ran out" in text for text in result.metrics["warnings"])
    assert_same(whole.out, result.out, 0)


def test_a_journal_cannot_run_code(tmp_path):
    (tmp_path / "kept-model.pickle").write_bytes(pickle.dumps(os.getcwd))
    with pytest.raises(pickle.UnpicklingError, match="no plain value"):
        Journal(tmp_path).recall("model")


@pytest.mark.gpu
@pytest.mark.parametrize("task", TASKS)
def test_the_gpu_in_small_tiles_agrees_with_itself_in_one(tmp_path, task):
    settings = job(task, tmp_path / "in") | {"trainer": "gpu"}
    assert_same(
        run(settings, tmp_path / "a", memory="2GB").out, run(settings, tmp_path / "b").out, 1e-2
    )


@pytest.mark.parametrize("overwrite", ["false", "true"])
def test_an_interrupted_sweep_passes_over_its_finished_runs(
    tmp_path, monkeypatch, enhance, overwrite
):
    (tmp_path / "job.yaml").write_text(json.dumps(enhance))
    out, swept = tmp_path / "sweep", ("median.radius=1,2,3", f"overwrite={overwrite}")
    command = ["run", "-m", "--config", str(tmp_path / "job.yaml"), *swept, f"out={out}"]
    with monkeypatch.context() as patch:
        failing(patch, runner, "perform_and_write", KeyboardInterrupt, lambda call: call == 2)
        assert main(command) == 130
    first = (out / "0/metrics.json").read_bytes()
    assert main([*command, "memory=100KB"]) == 0
    assert (out / "0/metrics.json").read_bytes() == first
    assert len(list(out.glob("*/enhanced.sgy"))) == 3
    assert {path.name for path in out.rglob(".*")} == {".seisml-sweep"}
    assert main(command) == 0
    assert ((out / "0/metrics.json").read_bytes() == first) == (overwrite == "false")
