"""Two gloo processes on loopback give what one does."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
import yaml
from helpers import FEW_DRAWS, free_port
from jobs import TASKS, assert_same, job, run

from seisml import InputError

SEISML = Path(sys.executable).with_name("seisml")
LAUNCHED = f"""
import json, sys
import seisml.data.changes
from seisml.api import perform
from seisml.runtime.config import Request

seisml.data.changes._MOST_DRAWS = {FEW_DRAWS}
for settings in json.loads(sys.argv[1]):
    perform("run", Request(settings))
"""


def command(settings, folder):
    (folder / "job.yaml").write_text(yaml.safe_dump(settings))
    arguments = ["--config", str(folder / "job.yaml"), f"out={folder / 'two'}", "trainer.devices=2"]
    return [SEISML, "run", *arguments, "trainer=cpu"]


def assert_same_models(first, second):
    a, b = (torch.load(out / "model.ckpt")["models"] for out in (first, second))
    for name in a:
        torch.testing.assert_close(
            a[name]["state_dict"], b[name]["state_dict"], atol=2e-4, rtol=1e-3
        )


@pytest.mark.slow
def test_every_task_under_a_launcher(tmp_path):
    jobs = {task: job(task, tmp_path / task) | {"trainer.accelerator": "cpu"} for task in TASKS}
    listed = [
        own | {"out": str(tmp_path / task / "two"), "trainer.devices": 2}
        for task, own in jobs.items()
    ]
    shared = os.environ | {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "OMP_NUM_THREADS": "1"}
    shared |= {"MASTER_PORT": str(free_port())}
    arguments = [sys.executable, "-c", LAUNCHED, json.dumps(listed)]
    ranks = [subprocess.Popen(arguments, env=shared | {"RANK": rank}) for rank in "01"]
    assert [rank.wait(400) for rank in ranks] == [0, 0]
    for task, settings in jobs.items():
        one, two = run(settings, tmp_path / task / "one"), tmp_path / task / "two"
        metrics = json.loads((two / "metrics.json").read_text())
        assert (metrics["processes"], metrics["verdict"]) == (2, one.metrics["verdict"])
        assert metrics["tiles"] > 1
        assert_same(one.out, two, 2e-3)
        if (two / "model.ckpt").exists():
            assert_same_models(one.out, two)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the other process through /proc")
@pytest.mark.slow
def test_the_command_fails_when_a_process_dies_and_then_goes_on(tmp_path):
    settings = job("maz", tmp_path / "in")
    parent = subprocess.Popen(command(settings, tmp_path), stderr=subprocess.PIPE, text=True)
    while not list(tmp_path.glob("two/.seisml-partial/journal/stage-3/tiles-*.pickle")):
        assert parent.poll() is None
        time.sleep(0.01)
    (child,) = Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text().split()
    os.kill(int(child), 9)
    assert "Another process of this run ended" in parent.communicate(timeout=120)[1]
    assert parent.returncode == 2
    subprocess.run(command(settings, tmp_path), check=True)
    assert json.loads((tmp_path / "two/metrics.json").read_text())["resumed_tiles"] > 0
    assert_same_models(run(settings, tmp_path / "one").out, tmp_path / "two")
    assert_same(tmp_path / "one", tmp_path / "two", 2e-3)


def test_a_launcher_and_the_settings_must_agree(tmp_path, monkeypatch):
    settings = job("enhance", tmp_path / "in") | {"trainer.accelerator": "cpu"}
    with pytest.raises(InputError, match="needs a launcher"):
        run(settings | {"trainer.nodes": 2}, tmp_path / "o")
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(InputError, match="started 4 processes"):
        run(settings | {"trainer.devices": 2}, tmp_path / "o")
    assert run(settings, tmp_path / "o").metrics["processes"] == 1


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot send SIGTERM")
@pytest.mark.slow
def test_sigterm_to_the_leader_ends_a_training_of_two_processes(tmp_path):
    settings = job("maz", tmp_path / "in") | {"trainer.max_epochs": 5000, "trainer.patience": 5000}
    parent = subprocess.Popen(command(settings, tmp_path), stderr=subprocess.PIPE, text=True)
    try:
        logs = "two/.seisml-partial/results/tensorboard/events*"
        while not any(b"val_loss" in path.read_bytes() for path in tmp_path.glob(logs)):
            assert parent.poll() is None
            time.sleep(0.05)
        parent.terminate()
        assert "interrupted" in parent.communicate(timeout=60)[1]  # the worker holds the pipe too
    finally:
        parent.kill()
    assert parent.returncode == 130
