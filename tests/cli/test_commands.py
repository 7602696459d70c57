"""The command as users type it."""

import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import cube, write_stacks
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import (
    parse_session_start_info_plugin_data as session_start,
)

from seisml.cli import main
from seisml.kernels.catalogue import TRIALS
from seisml.models.uvq import VectorQuantizer
from seisml.runtime.registry import TASKS
from seisml.synthetic import demos
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth

pytestmark = pytest.mark.usefixtures("without_figures")
ROOT, SEISML = Path(__file__).parents[2], Path(sys.executable).with_name("seisml")
JOB = ["task=maz", "inputs=[az0.sgy,az1.sgy,az2.sgy]", "trainer.max_epochs=3", "pictures=false"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    write_stacks(tmp_path, azimuth_survey(Earth((10, 12, 80)), count=3).stacks)
    monkeypatch.chdir(tmp_path)


def same(first, second, name="stack.sgy"):
    return Path(first, name).read_bytes() == Path(second, name).read_bytes()


def shown(capsys, *arguments):
    capsys.readouterr()
    assert main(arguments) == 0
    return capsys.readouterr().out


@pytest.mark.slow
def test_train_then_infer_in_new_processes_equals_run():
    assert main(["run", *JOB, "out=run"]) == 0
    subprocess.run([sys.executable, ROOT / "train.py", *JOB, "out=model"], check=True)
    assert not list(Path("model").glob("*.sgy"))
    command = [sys.executable, ROOT / "infer.py", "checkpoint=model.ckpt", "out=../applied"]
    subprocess.run(command, check=True, cwd="model")
    for name in ("stack.sgy", "stack_prepared.sgy", "stack_uvq.sgy", "segments.sgy"):
        assert same("run", "applied", name)


def test_help_lists_the_tasks_and_their_shared_settings(capsys):
    text = shown(capsys, "--help")
    assert all(f"task={name}" in text for name in TASKS)
    assert re.search(r"memory=auto +The bound on", text)


def test_the_installed_command_exits_2_without_a_traceback():
    done = subprocess.run(
        [SEISML, "run", *JOB, "inputs=[az0.sgy,x.sgy]", "out=o"], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "x.sgy: no such file" in done.stderr


def test_a_runs_config_reproduces_it_and_a_finished_run_is_kept():
    assert main(["run", *JOB, "preset=published", "seed=7", "gain.power=1e-1", "out=a"]) == 0
    assert main(["run", "--config", "a/config.yaml"]) == 2
    assert main(["run", "--config-dir", "a", "--config-name", "config", "out=b"]) == 0
    assert same("a", "b")
    assert main(["run", *JOB, "out=b", "overwrite=true"]) == 0
    assert not same("a", "b")
    assert len(list(Path("b").rglob("events*"))) == len(list(Path("a").rglob("events*")))


def test_a_sweep_runs_each_choice_in_its_own_folder():
    assert main(["run", "--multirun", *JOB, "model.classes=3,5", "out=sweep"]) == 0
    metrics = [json.loads(Path(f"sweep/{k}/metrics.json").read_text()) for k in (0, 1)]
    assert [len(one["classes"]) for one in metrics] == [3, 5]
    for number, classes in enumerate((3, 5)):
        events = EventAccumulator(f"sweep/{number}/tensorboard").Reload()
        start = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
        assert session_start(start).hparams["model.classes"].number_value == classes
        assert len(events.Scalars("uvq/val_loss")) == 3
        assert any(tag.startswith("final/") for tag in events.Tags()["scalars"])
    assert (
        main(
            [
                "run",
                "-m",
                "task=enhance",
                "inputs=az0.sgy",
                "median.radius=range(1,3)",
                "out=r${median.radius}",
            ]
        )
        == 0
    )
    assert not np.array_equal(cube("r1/enhanced.sgy"), cube("r2/enhanced.sgy"))
    assert main(["run", "-m", *JOB, "model.classes=3,1", "out=bad"]) == 2
    assert not Path("bad").exists()


def test_overrides_beat_a_users_yaml_which_beats_the_preset(capsys):
    Path("mine.yaml").write_text(
        "task: maz\npreset: published\nseed: 3\nout: 2024_01\nmodel:\n  classes: 7\n"
    )
    settings = yaml.safe_load(
        shown(capsys, "run", "--config", "mine.yaml", "seed=4", "trainer=cpu", "--cfg", "job")
    )
    assert (settings["stack"]["rejection"], settings["model"]["classes"]) == (0.9, 7)
    assert (settings["seed"], settings["out"], settings["trainer"]["accelerator"]) == (
        4,
        "2024_01",
        "cpu",
    )


def test_a_users_own_hydra_config_and_groups(capsys):
    Path("conf/trainer").mkdir(parents=True)
    Path("conf/trainer/long.yaml").write_text("max_epochs: 99\n")
    Path("conf/job.yaml").write_text(
        "defaults:\n  - config\n  - override task: maz\n  - _self_\nseed: 5\n"
    )
    settings = yaml.safe_load(
        shown(capsys, "run", "-cd", "conf", "-cn", "job", "trainer=long", "-c", "job")
    )
    assert (settings["task"], settings["seed"], settings["trainer"]["max_epochs"]) == ("maz", 5, 99)


def test_help_lists_verbs_tasks_and_settings(capsys):
    assert "seisml doctor" in shown(capsys, "--help")
    assert "task=enhance" in shown(capsys, "run", "--help")
    assert "stack.rejection=0.9" in shown(capsys, "run", "task=maz", "preset=published", "--help")


@pytest.mark.parametrize(
    ("given", "steering"), [("dips.radius=2", "central"), ("preset=published", "full")]
)
def test_maz_has_its_own_default_steering(capsys, given, steering):
    assert f"steering: {steering}" in shown(capsys, "run", "task=maz", given, "--cfg", "job")


def test_doctor_checks_every_kernel(capsys):
    assert shown(capsys, "doctor").count(" ok: ") == len(TRIALS)


@pytest.mark.parametrize("preset", ["default", "published"])
@pytest.mark.parametrize("task", TASKS)
def test_the_demo_of_every_task(capsys, monkeypatch, task, preset):
    monkeypatch.setattr(demos, "SHAPE", (10, 12, 160))
    brief = ["finetune.steps=2", "model.windows=64"] if task in ("equalize", "offsets") else []
    Path(f"runs/demo-{task}").mkdir(parents=True)
    lines = shown(
        capsys, "demo", f"task={task}", f"preset={preset}", "trainer.max_epochs=2", *brief
    ).splitlines()
    assert lines[-1] == f"Report: {Path(f'runs/demo-{task}-2/report.html').resolve()}"
    assert Path(lines[-1].removeprefix("Report: ")).exists()


@pytest.mark.parametrize("flow", ["rtm", "kirchhoff"])
def test_the_papers_flows_improve_on_the_best_survey(capsys, monkeypatch, flow):
    monkeypatch.setattr(demos, "SHAPE", (36, 42, 120))
    lines = shown(capsys, "demo", "task=merge", f"flow={flow}", "bandwidth.limit=1", "q.value=2000")
    before, after = map(float, re.findall(r"([\d.]+) dB", lines))
    assert after > before + 1


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_during_training_is_a_failure_that_leaves_nothing(monkeypatch, name):
    number = getattr(signal, name)
    monkeypatch.setattr(VectorQuantizer, "revive", lambda *_: signal.raise_signal(number))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert main(["run", *JOB, "out=o"]) == 130
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert not Path("o").exists()
