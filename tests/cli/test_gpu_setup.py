"""Installing for a GPU, and what `doctor` and a run say when it cannot be used."""

import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from emulation import Gpu, emulated
from helpers import require_tool
from jobs import job, run

from seisml import InputError
from seisml.cli import main
from seisml.runtime.nvidia import BUILDS

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the mock driver is a shell script")
ROOT = Path(__file__).parents[2]
CU126 = "+cu126 --extra-index-url=https://download.pytorch.org/whl/cu126"


def of_the_gpu(result):
    return [text for text in result.metrics["warnings"] if "uses the CPU" in text]


@pytest.fixture
def driver(tmp_path, monkeypatch):
    def install(banner, capability):
        (script := tmp_path / "nvidia-smi").write_text(
            f'#!/bin/sh\nif [ -n "$1" ]; then echo "{capability}"; '
            f'else echo "| NVIDIA-SMI 555.1   {banner}   |"; fi\n'
        )
        script.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)

    return install


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has a CUDA torch by default")
@pytest.mark.parametrize(
    ("banner", "capability", "extra", "other_torch"),
    [
        ("CUDA Version: 13.0", "8.6", ".[cuda13]", False),
        ("KMD Version: 610.43  CUDA UMD Version: 13.3", "12.0", ".[cuda13]", False),
        ("CUDA UMD Version: 14.0", "12.0", ".[cuda13]", False),
        ("CUDA Version: 12.4", "8.0", ".[cuda12]", True),
        ("CUDA Version: 12.2", "Field is not valid", ".[cuda12]", True),
        ("CUDA Version: 13.0", "7.0", ".[cuda12]", True),
        ("CUDA Version: 12.9", "12.0", ".", False),
        ("CUDA Version: 11.8", "8.0", ".", False),
        ("has failed", "", ".", False),
    ],
)
def test_make_installs_the_builds_that_suit_the_gpu(driver, banner, capability, extra, other_torch):
    driver(banner, capability)
    command = [require_tool("make"), "-n", "install", "VENV=absent", f"PYTHON={sys.executable}"]
    plan = subprocess.check_output(command, cwd=ROOT, text=True).replace("'", "")
    assert f"--editable={extra}\n" in plan
    assert (CU126 in plan) == other_torch


def test_windows_gets_a_cuda_torch_and_every_dependency_has_a_lowest_version(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    import install

    monkeypatch.setattr(sys, "platform", "win32")
    assert "+cu130 " in " ".join(install.requirements(install.BUILDS[13], dev=False))
    assert all(line.count("==") == 1 for line in install.lowest_versions())


def test_no_build_is_advised_that_was_never_made():
    assert BUILDS[12].torch("2.16.0")[0] == "torch==2.14.0+cu126"
    assert BUILDS[12].torch("2.9.1")[0] == "torch==2.9.1+cu126"
    assert BUILDS[13].torch("2.16.0")[0] == "torch==2.16.0+cu130"


def test_the_gpu_page_holds_every_part_whichever_fails(tmp_path):
    page = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/gpu_page.py"))["main"]
    parts = {"First": ["-c", "raise SystemExit('a < b')"], "Second": ["-c", "print('fine')"]}
    with emulated(Gpu()):
        assert page(parts, tmp_path / "gpu.html") == 1
    text = (tmp_path / "gpu.html").read_text()
    assert all(part in text for part in ("First: FAILED", "a &lt; b", "Second: passed", "fine"))


def test_doctor_compares_every_kernel_on_the_device(capsys):
    require_tool("g++")
    with emulated(Gpu()) as gpu:
        assert main(["doctor"]) == 0
    assert capsys.readouterr().out.count("ok: GPU and twin differ") == 12 < gpu.launches


@pytest.mark.parametrize(
    ("banner", "capability", "cuda", "cause", "remedy"),
    [
        ("CUDA Version: 12.4", "8.0", "13.0", "runs CUDA 12 at most", CU126),
        ("CUDA UMD Version: 13.3", "8.9", None, "built for the CPU only", "+cu130 --extra-index"),
        ("CUDA Version: 12.9", "12.0", "13.0", "no build of torch", "driver to version 580"),
        ("CUDA Version: 13.0", "8.0", "13.0", "gives this process no GPU", "CUDA_VISIBLE_DEVICES"),
    ],
)
def test_a_gpu_that_torch_cannot_see_is_explained(
    tmp_path, driver, monkeypatch, capsys, banner, capability, cuda, cause, remedy
):
    driver(banner, capability)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.version, "cuda", cuda)
    settings = job("enhance", tmp_path / "in")
    assert main(["doctor"]) == 1
    (warning,) = of_the_gpu(run(settings, tmp_path / "auto"))
    with pytest.raises(InputError) as refusal:
        run(settings, tmp_path / "gpu", trainer="gpu")
    for text in (*capsys.readouterr(), warning, str(refusal.value)):
        assert cause in text
        assert remedy in text
    assert not of_the_gpu(run(settings, tmp_path / "cpu", trainer="cpu"))
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert not of_the_gpu(run(settings, tmp_path / "hidden"))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("old", ["V100 has compute capability 7.0", "pip install cupy-cuda12x", CU126]),
        ("no CuPy", ["needs CuPy", "cupy-cuda13x"]),
        ("no headers", ["Failed to find CUDA headers", "cupy-cuda13x[ctk]"]),
        ("full", ["cannot be opened", "CUDA_VISIBLE_DEVICES"]),
    ],
)
def test_a_gpu_that_cannot_work_is_refused_before_any_work(tmp_path, driver, capsys, fault, words):
    def fail(*_, **__):
        raise RuntimeError("Failed to find CUDA headers.")

    driver("CUDA Version: 13.0", "7.0" if fault == "old" else "8.0")
    gpu = {"old": Gpu(name="V100", capability=(7, 0)), "full": Gpu(memory=0)}.get(fault, Gpu())
    with emulated(gpu):
        if fault == "no headers":
            sys.modules["cupy"].RawKernel = fail
        elif fault == "no CuPy":
            sys.modules["cupy"] = None
        assert main(["doctor"]) == 1
        with pytest.raises(InputError, match="trainer=cpu") as refusal:
            run(job("enhance", tmp_path / "in"), tmp_path / "out")
    for text in (capsys.readouterr().out, str(refusal.value)):
        assert all(word in text for word in words), text
    assert not (tmp_path / "out").exists()


def test_more_processes_than_gpus_are_refused(tmp_path):
    with emulated(Gpu(count=2)), pytest.raises(InputError, match="sees 2 GPUs"):
        run(job("enhance", tmp_path / "in") | {"trainer.devices": 3}, tmp_path / "out")
