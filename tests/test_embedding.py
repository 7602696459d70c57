"""seisml inside someone else's program: neither changes the other."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import hydra
import matplotlib
import numpy as np
import pytest
import torch
from emulation import Gpu, emulated
from hydra.core.config_store import ConfigStore
from hydra.core.utils import JobRuntime
from jobs import assert_same, job, run
from lightning.pytorch.utilities import rank_zero_only
from omegaconf import OmegaConf

import seisml
from seisml.cli import main
from seisml.cli.overrides import parse
from seisml.models.som import SelfOrganizingMap
from seisml.runtime.config import Request, resolve


@pytest.fixture
def facies(tmp_path):
    return job("facies", tmp_path / "in") | {"trainer.max_epochs": 2}


def state():
    return {
        "environment": dict(os.environ),
        "signals": [signal.getsignal(own) for own in (signal.SIGINT, signal.SIGTERM)],
        "random": (torch.get_rng_state().tolist(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "torch": (torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()),
        "precision": torch.get_float32_matmul_precision(),
        "cudnn": [getattr(torch.backends.cudnn, f) for f in ("allow_tf32", "benchmark")],
        "deterministic": torch.are_deterministic_algorithms_enabled(),
        "rank": rank_zero_only.rank,
        "matplotlib": dict(dict.items(matplotlib.rcParams)),
        "path": list(sys.path),
    }


@pytest.mark.parametrize("gpus", [0, 1])
def test_a_run_leaves_the_caller_as_it_was(tmp_path, monkeypatch, facies, gpus):
    monkeypatch.setenv("WORLD_SIZE", "1")
    monkeypatch.setattr(rank_zero_only, "rank", 3)
    with emulated(Gpu(count=gpus)):
        before = state()
        out = run(facies | {"trainer.deterministic": not gpus}, tmp_path / "out").out
        assert list(out.glob("tensorboard/events*"))
        assert state() == before


def test_convolutions_keep_full_precision_within_a_run(tmp_path, monkeypatch, facies):
    seen, step = set(), SelfOrganizingMap.training_step

    def noted(*arguments):
        seen.add(torch.backends.cudnn.conv.fp32_precision)
        return step(*arguments)

    monkeypatch.setattr(SelfOrganizingMap, "training_step", noted)
    run(facies, tmp_path / "out")
    assert (seen, torch.backends.cudnn.conv.fp32_precision) == ({"ieee"}, "tf32")


def test_ctrl_c_in_training_leaves_ctrl_c_working(tmp_path, monkeypatch, facies):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(SelfOrganizingMap, "refit", interrupt)
    before = state()
    with pytest.raises(KeyboardInterrupt):
        run(facies, tmp_path / "out")
    assert state() == before


def test_the_callers_torch_and_numpy_settings_change_no_result(tmp_path):
    settings = job("maz", tmp_path / "in") | {"trainer": "cpu"}
    plain = run(settings, tmp_path / "plain")
    torch.set_default_dtype(torch.float64)
    torch.set_float32_matmul_precision("medium")
    try:
        with (
            torch.inference_mode(),
            torch.autocast("cpu"),
            torch.device("meta"),
            np.errstate(all="raise"),
        ):
            before = state()
            run(settings, tmp_path / "out")
            assert state() == before
    finally:
        torch.set_default_dtype(torch.float32)
        torch.set_float32_matmul_precision("highest")
    assert_same(plain.out, tmp_path / "out", 0)


def test_runs_in_threads_give_what_they_give_alone(tmp_path, facies):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: run(facies, tmp_path / name), "ab"))
    for name in "ab":
        assert_same(run(facies, tmp_path / f"{name}_alone").out, tmp_path / name, 0)


def test_a_hydra_app_keeps_its_state_and_passes_its_own_config(tmp_path, monkeypatch, facies):
    @dataclass
    class Theirs:
        rate: float = 0.1

    store = ConfigStore.instance()
    monkeypatch.setattr(store, "repo", dict(store.repo))
    store.store(name="config", node=Theirs)
    store.store(name="som", group="model", node=Theirs)
    with hydra.initialize(None, job_name="theirs", version_base="1.2"):
        own = {"file": facies["inputs"][0], "inputs": ["${file}"]}
        cfg = OmegaConf.create(own | {"window": facies["window"] | {"inlines": [1001, 1020]}})
        result = seisml.facies(
            cfg.inputs,
            tmp_path / "out",
            window=cfg.window,
            pictures=False,
            subcube=np.array([1, 1]),
        )
        assert (str(hydra.version.getbase()), JobRuntime().get("name")) == ("1.2", "theirs")
        assert hydra.compose("config") == {"rate": 0.1}
    assert OmegaConf.load(result.out / "config.yaml").window.inlines == [1001, 1020]


def test_links_are_resolved_in_lists_but_not_in_the_name_of_a_file(tmp_path, monkeypatch):
    monkeypatch.setenv("DATA", "/data")
    (odd := tmp_path / "${odd}.sgy").touch()

    def inputs(text):
        value = parse([f"inputs={text}"], sweep=False)[0]["inputs"]
        return resolve(Request({"task": "maz", "inputs": value}))[0].inputs

    assert inputs("${oc.env:DATA}/a.sgy") == ("/data/a.sgy",)
    assert inputs(f"[${{oc.env:UNSET,/d}}/a.sgy,{odd}]") == ("/d/a.sgy", str(odd))
    assert inputs("[[${oc.env:DATA}/a,b],[c,d]]") == (("/data/a", "b"), ("c", "d"))
    assert main(["run", "task=maz", "inputs=[${oc.env:UNSET}/a.sgy]", "out=o"]) == 2
    linked = {"task": "facies", "seed": 3, "subcube": ["${seed}", 1]}
    assert resolve(Request(linked))[0].subcube == (3, 1)


def test_a_users_matplotlib_settings_change_no_picture():
    from seisml.qc.canvas import rendered

    @rendered
    def section():
        figure = matplotlib.figure.Figure((2, 2))
        figure.subplots().imshow(np.arange(9).reshape(3, 3), extent=(0, 3, 400, 0))
        return figure

    plain = section()
    theirs = {"image.origin": "lower", "image.cmap": "jet", "axes.grid": True, "figure.dpi": 30}
    with matplotlib.rc_context(theirs):
        assert np.array_equal(section(), plain)
        assert matplotlib.rcParams["image.origin"] == "lower"


@pytest.mark.slow
def test_jupyters_backend_need_not_be_installed_and_a_real_one_is_kept(tmp_path):
    command = [sys.executable, "-m", "seisml", "run", "--config", "job.yaml", "out=out"]
    OmegaConf.save(
        job("facies", tmp_path / "in") | {"trainer.max_epochs": 1}, tmp_path / "job.yaml"
    )
    inline = os.environ | {"MPLBACKEND": "module://matplotlib_inline.backend_inline"}
    subprocess.run(command, cwd=tmp_path, env=inline, check=True)
    code = (
        "import seisml.qc, matplotlib, os; print(matplotlib.get_backend(), os.getenv('MPLBACKEND'))"
    )
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"MPLBACKEND": "svg"}
    )
    assert printed.split() == [b"svg", b"svg"]
