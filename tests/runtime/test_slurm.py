"""The manual's cluster job under a real SLURM of one node, on loopback. See `make slurm`.

The daemons are this test's own. They give out made-up GPUs, so the runs use the CPU.
"""

import getpass
import json
import os
import re
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import pytest
from helpers import free_port, require_tool
from jobs import assert_same, job, run

pytestmark = pytest.mark.slurm
CONFIGURATION = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmUser={user}
SlurmdUser={user}
AuthInfo=socket={folder}/munge
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/node
SlurmctldPidFile={folder}/control.pid
SlurmdPidFile={folder}/node.pid
SlurmctldLogFile={folder}/control.log
SlurmdLogFile={folder}/node.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
MpiDefault=none
GresTypes=gpu
SlurmdPort={ports[1]}
NodeName={host} NodeAddr=127.0.0.1 CPUs=16 RealMemory=100000 Gres=gpu:4
PartitionName=all Nodes=ALL Default=YES DefMemPerCPU=20000 State=UP
"""


def until(condition, seconds=400):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.1)


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    """A function that runs one of SLURM's commands."""
    folder = tmp_path_factory.mktemp("slurm")
    own = {"host": os.uname().nodename.split(".")[0], "user": getpass.getuser(), "folder": folder}
    ports = [free_port() for _ in range(2)]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(**own, ports=ports))
    devices = ("null", "zero", "random", "urandom")
    gpus = "".join(f"Name=gpu File=/dev/{name} Flags=nvidia_gpu_env\n" for name in devices)
    (folder / "gres.conf").write_text(gpus)
    (folder / "key").touch(0o600)
    (folder / "key").write_bytes(os.urandom(64))
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "OMP_NUM"))}
    environment |= {"SLURM_CONF": str(folder / "slurm.conf")}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def command(*words, cwd=None):
        done = subprocess.run(words, cwd=cwd, env=environment, capture_output=True, text=True)
        return done.stdout + done.stderr

    with ExitStack() as daemons:

        def start(name, *words):
            daemon = subprocess.Popen([require_tool(name), *words], env=environment)
            daemons.callback(daemon.wait)
            daemons.callback(daemon.terminate)

        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("pid", "seed"))
        start("munged", "-Ff", f"--socket={folder}/munge", f"--key-file={folder}/key", *files)
        until((folder / "munge").exists, 20)
        start("slurmctld", "-D")
        start("slurmd", "-D")
        until(lambda: command("sinfo", "-h", "-o", "%D %T").strip() == "1 idle", 60)
        yield command
        command("scancel", "--partition=all")


@pytest.fixture
def folder(tmp_path):
    settings = job("maz", tmp_path) | {"trainer.accelerator": "cpu"}
    for path in map(Path, settings.pop("inputs")):
        path.rename(path.with_name(f"az{path.name}"))
    (tmp_path / "job.yaml").write_text(json.dumps(settings | {"inputs": "az*.sgy"}))
    run(settings | {"inputs": str(tmp_path / "az*.sgy")}, tmp_path / "alone")
    return tmp_path


def metrics(out):
    return json.loads((out / "metrics.json").read_text())


def test_the_documented_job_is_requeued_and_resumes(slurm, folder):
    manual = (Path(__file__).parents[2] / "docs/scaling.md").read_text(encoding="utf-8")
    script = re.search(r"```bash\n(#!/bin/bash\n#SBATCH.*?)```", manual, re.DOTALL)[1]
    script = script.replace("seisml run", "seisml run --config job.yaml")
    (folder / "job.sh").write_text(script.replace("nodes=2", "nodes=1"))
    number, out = slurm("sbatch", "--parsable", "job.sh", cwd=folder).strip(), folder / "runs/maz"
    until(lambda: list(out.glob(".seisml-partial/journal/stage-3/tiles-*.pickle")))
    slurm("scontrol", "requeue", number)
    until(lambda: slurm("squeue", "-h", "-o", "%T").strip() == "PENDING")
    assert not (out / "metrics.json").exists()
    slurm("scontrol", "update", f"JobId={number}", "StartTime=now")
    until(lambda: not slurm("squeue", "-h").strip())
    log = (folder / f"slurm-{number}.out").read_text()
    assert "Traceback" not in log, log
    assert log.count("Report: ") == 1, log
    assert [metrics(out)[key] for key in ("processes", "threads")] == [
        4,
        max(1, min(4, os.cpu_count() // 4)),
    ]
    assert metrics(out)["resumed_tiles"] > 0
    assert_same(folder / "alone", out, 2e-3)


def test_two_steps_at_once_with_one_gpu_a_task_and_little_memory(slurm, folder):
    step = "srun -n 2 --exact --gpus-per-task=1 seisml run --config job.yaml"
    script = f"for out in a b; do {step} trainer.devices=2 out=$out & done; wait"
    place = "-n", "4", "--gpus=4", "--mem-per-cpu=1500M", "--output=log"
    slurm("sbatch", "--wait", *place, "--wrap", script, cwd=folder)
    for out in (folder / "a", folder / "b"):
        assert (out / "metrics.json").exists(), (folder / "log").read_text()
        assert metrics(out)["memory_bytes"] < 1e9
        assert_same(folder / "alone", out, 2e-3)


def test_a_task_farm_and_a_forgotten_count_of_devices(slurm, folder):
    farm = "seisml run --config job.yaml out=farm$SLURM_PROCID"
    slurm("srun", "-n", "2", "sh", "-c", farm, cwd=folder)
    assert len(list(folder.glob("farm?/tensorboard"))) == 2
    same = "seisml", "run", "--config", "job.yaml", "out=same"
    assert "set trainer.devices=2" in slurm("srun", "-n", "2", *same, cwd=folder)
