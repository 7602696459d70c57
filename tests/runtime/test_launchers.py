"""Runs under srun's variables, under torchrun, and inside a program's own process group."""

import json
import os
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest
import torch.distributed as distributed
import yaml
from helpers import free_port, require_tool
from jobs import assert_same, job, run

from seisml import InputError
from seisml.engine.folder import run_folder
from seisml.engine.launcher import find_launch
from seisml.runtime import rendezvous

SRUN_TASK = """
import json, os, sys, torch
from emulation import Gpu, emulated
from jobs import run
from seisml import InputError
from seisml.engine.process_group import ProcessGroup

settings, seen = json.loads(sys.argv[1]), {"threads": set()}
os.cpu_count = lambda: 4
torch.set_num_threads(2)
ProcessGroup.check = lambda _: seen["threads"].add(torch.get_num_threads())
before = dict(os.environ)
with emulated(Gpu(count=1)):
    seen["one each"] = run(settings, "one_each").metrics["device"]
with emulated(Gpu(count=2)) as gpu:
    run(settings, "two_seen")
    seen["contexts"] = list(gpu.contexts)
try:
    run(settings, "one_each")
except InputError as error:
    seen["refusal"] = str(error)
seen |= {"threads": list(seen["threads"]), "untouched": dict(os.environ) == before}
print(json.dumps(seen))
"""
OWN_GROUP = """
import json, sys, torch, torch.distributed as distributed
import torch.distributed.nn  # loaded later, it keeps the group's threads alive into the exit
from jobs import run
from seisml.cli import main

assert main(["run", "-m", "--config", "sweep.yaml", "seed=0,1,2", "out=sweep"]) == 0
assert not distributed.is_initialized()
distributed.init_process_group("gloo")
rank, settings = distributed.get_rank(), json.loads(sys.argv[1])
assert run(settings | {"trainer.devices": 2}, "shared").metrics["processes"] == 2
if rank == 1:
    assert run(settings, "alone").metrics["processes"] == 1
total = torch.tensor([rank + 1])
distributed.all_reduce(total)
assert total == 3
distributed.destroy_process_group()
"""
TESTS = {"PYTHONPATH": os.pathsep.join([str(Path(__file__).parents[1]), *sys.path])}


def srun(rank, **more):
    """What `srun -n 2` sets on one node."""
    own = {"PROCID": rank, "LOCALID": rank, "NTASKS": 2, "STEP_NUM_TASKS": 2, "JOB_ID": os.getpid()}
    own |= {"STEP_ID": 0, "STEP_TASKS_PER_NODE": 2, "STEP_NODELIST": "node7", "JOB_NAME": "job"}
    return {f"SLURM_{key}": str(value) for key, value in (own | more).items()}


@pytest.fixture
def as_srun(monkeypatch):
    def enter(rank, **more):
        for key, value in srun(rank, **more).items():
            monkeypatch.setenv(key, value)

    return enter


@pytest.mark.slow
def test_two_srun_tasks_with_a_gpu_each(tmp_path):
    require_tool("g++")
    settings = job("facies", tmp_path / "in")
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("another job's")
    shared = {k: v for k, v in os.environ.items() if k != "OMP_NUM_THREADS"} | TESTS
    tasks = [
        subprocess.Popen(
            [sys.executable, "-c", SRUN_TASK, json.dumps(settings | {"trainer.devices": 2})],
            env=shared | srun(rank) | {"OMP_WAIT_POLICY": "passive"},
            cwd=tmp_path,
            stdout=subprocess.PIPE,
        )
        for rank in range(2)
    ]
    for rank, task in enumerate(tasks):
        seen = json.loads(task.communicate(timeout=300)[0].splitlines()[-1])
        assert "holds a finished run" in seen.pop("refusal")
        threads = min(2, len(os.sched_getaffinity(0))) if sys.platform == "linux" else 2
        assert seen == {
            "threads": [threads],
            "one each": "cuda:0",
            "contexts": [rank],
            "untouched": True,
        }
    assert_same(run(settings, tmp_path / "alone").out, tmp_path / "one_each", 2e-3)
    assert list(tmp_path.glob("one_each/tensorboard/events*"))


@pytest.mark.slow
def test_torchrun_serves_a_sweep_and_then_a_programs_own_group(tmp_path):
    sweep = job("enhance", tmp_path / "in") | {"trainer.devices": 2, "trainer.accelerator": "cpu"}
    (tmp_path / "sweep.yaml").write_text(yaml.safe_dump(sweep))
    (tmp_path / "program.py").write_text(OWN_GROUP)
    settings = job("maz", tmp_path / "stacks") | {"trainer.accelerator": "cpu"}
    place = "--master-addr=127.0.0.1", f"--master-port={free_port()}", "--nproc-per-node=2"
    command = [sys.executable, "-m", "torch.distributed.run", *place, "program.py"]
    printed = subprocess.check_output(
        [*command, json.dumps(settings)], cwd=tmp_path, env=os.environ | TESTS, timeout=400
    )
    assert printed.count(b"Report: ") == 3
    assert_same(tmp_path / "sweep/0", tmp_path / "sweep/2", 0)
    assert_same(tmp_path / "alone", tmp_path / "shared", 2e-3)
    assert list(tmp_path.glob("alone/tensorboard/events*")), "as a task of a farm, with RANK=1"


@pytest.mark.slow
def test_two_processes_start_from_an_interactive_interpreter(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "ps1", ">>> ", raising=False)
    settings = job("facies", tmp_path / "in") | {"trainer.devices": 2, "trainer.accelerator": "cpu"}
    before = dict(os.environ), sys.excepthook
    assert run(settings, tmp_path / "out").metrics["processes"] == 2
    assert (dict(os.environ), sys.excepthook, distributed.is_initialized()) == (*before, False)


def test_a_stray_checkpoint_of_another_slurm_job_is_not_loaded(tmp_path, monkeypatch, as_srun):
    as_srun(1)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hpc_ckpt_1.ckpt").write_text("another job's")
    assert list(run(job("facies", tmp_path / "in"), "out").out.glob("tensorboard/events*"))


def test_a_forgotten_count_of_devices_is_named(tmp_path, as_srun):
    as_srun(1, STEP_NUM_TASKS=8, STEP_TASKS_PER_NODE="4(x2)")
    settings = job("enhance", tmp_path / "in")
    with (
        run_folder(tmp_path / "out", [], False, None),
        pytest.raises(InputError, match=r"trainer\.devices=4 trainer\.nodes=2"),
    ):
        run(settings, tmp_path / "out")


def test_each_step_of_each_job_meets_at_its_own_first_node_and_port(as_srun, monkeypatch):
    places = set()
    for number in range(100):
        as_srun(0, JOB_ID=777_000 + number // 10, STEP_ID=number % 10)
        places.add(find_launch().meeting_place())
    assert len(places) == 100
    assert all(address == "127.0.0.1" and 1024 < port < 32768 for address, port in places)
    for nodes, first in (
        ("gpu[07-09,12],big1", "gpu07"),
        ("a,b[1-2]", "a"),
        ("r[2-3]n[5,6]", "r2n5"),
    ):
        as_srun(0, STEP_TASKS_PER_NODE="1(x2)", STEP_NODELIST=nodes, NODELIST="other")
        assert find_launch().meeting_place()[0] == first
    monkeypatch.setenv("MASTER_PORT", "4321")
    assert find_launch().meeting_place()[1] == 4321


def test_a_process_that_never_joins_is_named_soon(tmp_path, monkeypatch, as_srun):
    as_srun(0)
    monkeypatch.setenv("MASTER_PORT", str(free_port()))
    monkeypatch.setattr(rendezvous, "_START", timedelta(seconds=1))
    with pytest.raises(InputError, match="Process 1 of 2 did not join"):
        run(job("enhance", tmp_path / "in") | {"trainer.devices": 2}, tmp_path / "out")


def test_a_group_of_another_size_is_refused_and_survives(tmp_path):
    distributed.init_process_group("gloo", store=distributed.HashStore(), rank=0, world_size=1)
    try:
        with pytest.raises(InputError, match="group has 1 processes"):
            run(job("enhance", tmp_path / "in") | {"trainer.devices": 2}, tmp_path / "out")
        assert distributed.is_initialized()
    finally:
        distributed.destroy_process_group()
