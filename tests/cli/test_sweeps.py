"""`--multirun`, with Hydra's own launcher and sweeper and with its plugins."""

import shutil
from pathlib import Path

import pytest
import yaml
from helpers import require_module, write_stacks

from seisml.cli import main
from seisml.runtime import runner
from seisml.synthetic.facies import facies_survey

JOB = ["task=facies", "inputs=az0.sgy", "window.top=60", "window.length=40", "model=kmeans"]
JOB += ["+experiment=quick_look", "progress=false", "out=sweep"]


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    write_stacks(tmp_path, [facies_survey((20, 24, 40)).volume])
    monkeypatch.chdir(tmp_path)


def runs(name="metrics.json"):
    paths = sorted(Path("sweep").glob(f"*/{name}"))
    return {path.parent.name: yaml.safe_load(path.read_text()) for path in paths}


def test_a_failed_run_loses_no_other_and_is_all_that_is_done_again(capsys, monkeypatch):
    Path("az0.sgy").rename("a, b=[1].sgy")
    command = ["train", "-m", *JOB, "inputs=late.sgy,'a, b=[1].sgy'", "classes=3,4"]
    assert main(command) == 2
    assert list(runs()) == ["2", "3"]
    assert "run 1 (inputs=0 classes=4) failed: " in capsys.readouterr().err
    Path("late.sgy").write_bytes(Path("a, b=[1].sgy").read_bytes())
    done, perform = [], runner.perform_and_write
    monkeypatch.setattr(runner, "perform_and_write", lambda run: (done.append(run), perform(run)))
    assert main(command) == 0
    assert ([run.folder.out.name for run in done], len(runs())) == (["0", "1"], 4)
    shutil.rmtree("sweep/2")  # of the sweep that is now finished
    assert main(command) == 0
    assert [run.folder.out.name for run in done] == ["0", "1", "2"]


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_a_launcher_makes_each_run(launcher):
    require_module(launcher.split("_")[0])
    assert main(["train", "-m", *JOB, "classes=3,5", f"hydra/launcher={launcher}"]) == 0
    assert [own["classes"] for own in runs("config.yaml").values()] == [3, 5]
    assert not list(Path("sweep").rglob(".seisml-partial"))


def test_an_experiment_has_optuna_search_and_failed_trials_do_not_end_it(capsys):
    require_module("optuna")
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/search.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /hydra/sweeper: optuna\npictures: false\n"
        "hydra:\n  mode: MULTIRUN\n  sweeper:\n    n_jobs: 1\n    params:\n"
        "      window.top: choice(60,9000)\n      classes: int(interval(2,9))\n"
    )
    job = [own for own in JOB if not own.startswith(("window.top", "+exp"))]
    assert (
        main(["train", "-cd", "conf", *job, "+experiment=search", "hydra.sweeper.n_trials=6"]) == 2
    )
    scores = [own["objective"] for own in runs().values()]
    assert 0 < len(scores) < 6
    best = yaml.safe_load(Path("sweep/optimization_results.yaml").read_text())
    assert (best["best_value"], best["best_params"]["window.top"]) == (min(scores), 60)
    assert f"objective, {min(scores):.4g}," in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "classes=interval(2,5)"], "needs a sweeper"),
        (["-m", "classes=3,4", "hydra.launcher.n_jobs=2"], "hydra/launcher"),
        (["-m", "classes=3,4", "hydra/launcher=ray"], "There is no 'hydra/launcher/ray'"),
        (["-m", "model._target_=seisml.models.som.SelfOrganizingMap,no.Such"], "cannot be loaded"),
        (["hydra/launcher=joblib"], "Add --multirun"),
    ],
)
def test_a_wrong_sweep_is_refused_before_any_run(capsys, arguments, message):
    assert main(["train", *JOB, *arguments]) == 2
    assert message in capsys.readouterr().err
    assert not Path("sweep").exists()
