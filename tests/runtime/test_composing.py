"""Arguments beat a user's file, which beats the groups that it names."""

from pathlib import Path

import pytest
import yaml

from seisml import InputError
from seisml.cli import main
from seisml.runtime.config import Request, resolve
from seisml.schema import flatten, plain


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shown(capsys):
    def settings(*arguments):
        assert main(["run", *arguments, "--cfg", "job"]) == 0, capsys.readouterr().err
        return flatten(yaml.safe_load(capsys.readouterr().out))

    return settings


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text)


def saved(**overrides):
    """As a run saves its settings."""
    write("run/config.yaml", yaml.safe_dump(plain(resolve(Request(overrides))[0])))
    return "--config", "run/config.yaml"


@pytest.mark.parametrize(
    ("task", "earlier", "later"),
    [
        ("maz", {}, "preset=published"),
        ("maz", {"preset": "published"}, "preset=default"),
        ("equalize", {"preset": "published"}, "preset=default"),
        ("offsets", {}, "preset=published"),
        ("offsets", {"preset": "published"}, "preset=default"),
        ("facies", {}, "model=kmeans"),
        ("equalize", {"model._target_": "mine.Taps", "model.width": 9}, "model=wiener"),
        ("equalize", {"model": "mlp"}, "model=tcn"),
        ("facies", {"trainer": "cpu"}, "trainer=default"),
        ("facies", {}, "trainer=cpu"),
        ("maz", {}, "logger=csv"),
        ("maz", {"logger": "csv"}, "logger=tensorboard"),
        ("maz", {}, "callbacks=none"),
        ("maz", {}, "experiment=quick_look"),
    ],
)
def test_a_group_after_a_runs_config_gives_what_it_gives_alone(shown, task, earlier, later):
    config = saved(task=task, seed=5, **earlier)
    assert shown(*config, later) == shown(f"task={task}", "seed=5", later)


@pytest.mark.parametrize(
    "own", [{"logger": "csv"}, {"logger": False}, {"callbacks": "none"}, {"trainer.max_steps": 5}]
)
def test_a_runs_config_keeps_what_was_switched_off(own):
    saved(task="maz", **own)
    again = resolve(Request({}, Path("run/config.yaml").resolve()))[0]
    assert again == resolve(Request({"task": "maz", **own}))[0]


def test_a_file_keeps_its_own_keys_when_the_task_or_the_same_preset_is_typed(shown):
    write("mine.yaml", "preset: published\ntrainer:\n  max_epochs: 5\n")
    settings = shown("--config", "mine.yaml", "task=equalize", "preset=published")
    assert (settings["trainer.max_epochs"], settings["trainer.patience"]) == (5, 8)


@pytest.mark.parametrize("name", ["config.yaml", "config.yml", "job.yml"])
def test_a_users_file_includes_the_shipped_config_and_their_groups_come_first(shown, name):
    write(f"conf/{name}", "defaults:\n  - config\n  - override task: maz\n  - _self_\nseed: 5\n")
    write("conf/trainer/cpu.yaml", "accelerator: cpu\nmax_epochs: 77\n")
    settings = shown("-cd", "conf", "-cn", Path(name).stem, "trainer=cpu")
    assert (settings["task"], settings["seed"], settings["trainer.max_epochs"]) == ("maz", 5, 77)


def test_config_means_the_users_own_in_their_other_files(shown):
    write("conf/config.yaml", "defaults: [config, _self_]\nseed: 5\nmemory: 1GB\n")
    write("conf/job.yaml", "defaults: [config, _self_]\ntask: maz\npreset: published\nseed: 6\n")
    settings = shown("-cd", "conf", "-cn", "job")
    assert (settings["memory"], settings["seed"], settings["stack.rejection"]) == ("1GB", 6, 0.9)


def test_an_experiment_chooses_groups_and_a_group_may_be_the_users_own(shown):
    header = "# @package _global_\n"
    write(
        "conf/experiment/a.yaml",
        f"{header}defaults:\n  - override /task: facies\n  - override /model: kmeans\n"
        "  - override /logger: csv\nclasses: 5\n",
    )
    write(
        "conf/experiment/b.yaml",
        f"{header}task: equalize\npreset: published\nmodel:\n  _target_: mine.Taps\n",
    )
    write("conf/site/north.yaml", f"{header}memory: 3GB\n")
    first = shown("-cd", "conf", "+experiment=a", "+site=north", "classes=6")
    assert (first["model.name"], first["classes"], first["memory"]) == ("kmeans", 6, "3GB")
    assert first["logger.tensorboard"] is None
    second = shown("-cd", "conf", "+experiment=b")
    assert (second["trainer.patience"], second["model.name"]) == (8, "custom")


def test_a_models_name_and_class_go_together(shown):
    assert shown("task=offsets", "preset=published")["model._target_"].endswith("WindowMLP")
    assert shown("task=offsets", "preset=published", "model=tcn")["model.name"] == "tcn"
    assert (
        shown("task=facies", "model._target_=seisml.models.kmeans.KMeans")["model.name"] == "kmeans"
    )
    assert shown("task=facies", "model.name=kmeans")["model._target_"].endswith("KMeans")


def test_lightnings_names_and_hydras_deletion(shown):
    settings = shown(
        "task=maz", "+trainer.num_nodes=2", "~callbacks.images", "logger=[csv,tensorboard]"
    )
    assert (settings["trainer.nodes"], settings["callbacks.images"]) == (2, None)
    assert {"logger.csv._target_", "logger.tensorboard._target_"} <= settings.keys()


def test_configs_that_include_each_other_are_refused():
    write("conf/a.yaml", "defaults: [b]\n")
    write("conf/b.yaml", "defaults: [a]\n")
    with pytest.raises(InputError, match="conf"):
        resolve(Request({"task": "maz"}, Path("conf/a.yaml").resolve()))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("seed: 1\ngain:\n  power: 1\n  power: 2\n", "'power' is given twice, on lines 3 and 4"),
        ("gain:\n\tpower: 1\n", "line 2 has a tab"),
    ],
)
def test_a_settings_file_with_a_repeated_key_or_a_tab_is_refused(tmp_path, capsys, text, cause):
    (tmp_path / "a.yaml").write_text(text)
    assert main(["run", "task=maz", "--config", str(tmp_path / "a.yaml"), "--cfg", "job"]) == 2
    assert cause in capsys.readouterr().err
