"""Two gloo processes on loopback give what one does."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch
import yaml
from jobs import TASKS, assert_same, job

from seisml import InputError
from seisml.api import perform
from seisml.config import Request

SEISML = Path(sys.executable).with_name("seisml")
LAUNCHED = """
import json, os, sys
from seisml import InputError
from seisml.api import perform
from seisml.config import Request

for port, settings in json.loads(sys.argv[1]):
    os.environ["MASTER_PORT"] = str(port)
    perform("run", Request(settings))
"""


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def alone(settings, out):
    return perform("run", Request(settings | {"out": str(out)}))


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


def test_every_task_under_a_launcher(tmp_path):
    jobs = {task: job(task, tmp_path / task) | {"trainer.accelerator": "cpu"} for task in TASKS}
    listed = [
        (free_port(), own | {"out": str(tmp_path / task / "two"), "trainer.devices": 2})
        for task, own in jobs.items()
    ]
    shared = os.environ | {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "OMP_NUM_THREADS": "1"}
    shared |= {"GLOO_SOCKET_IFNAME": "lo"} if sys.platform == "linux" else {}
    arguments = [sys.executable, "-c", LAUNCHED, json.dumps(listed)]
    ranks = [subprocess.Popen(arguments, env=shared | {"RANK": rank}) for rank in "01"]
    assert [rank.wait(400) for rank in ranks] == [0, 0]
    for task, settings in jobs.items():
        one, two = alone(settings, tmp_path / task / "one"), tmp_path / task / "two"
        metrics = json.loads((two / "metrics.json").read_text())
        assert (metrics["processes"], metrics["verdict"]) == (2, one.metrics["verdict"])
        assert metrics["tiles"] > 1
        assert_same(one.out, two, 2e-3)
        if (two / "model.ckpt").exists():
            assert_same_models(one.out, two)


@pytest.mark.skipif(sys.platform != "linux", reason="finds the other process through /proc")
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
    assert_same_models(alone(settings, tmp_path / "one").out, tmp_path / "two")
    assert_same(tmp_path / "one", tmp_path / "two", 2e-3)


def test_a_launcher_and_the_settings_must_agree(tmp_path, monkeypatch):
    settings = job("enhance", tmp_path / "in") | {"trainer.accelerator": "cpu"}
    with pytest.raises(InputError, match="needs a launcher"):
        alone(settings | {"trainer.nodes": 2}, tmp_path / "o")
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.raises(InputError, match="started 4 processes"):
        alone(settings | {"trainer.devices": 2}, tmp_path / "o")
    assert alone(settings, tmp_path / "o").metrics["processes"] == 1
