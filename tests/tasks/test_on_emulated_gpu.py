"""Every task on the emulated device: its result, and what each tile costs."""

import re
from dataclasses import replace

import jobs
import numpy as np
import pytest
import torch
from emulation import Gpu, emulated
from emulation.tiles import tile_costs
from helpers import require_tool, slow
from jobs import TASKS, assert_same, job, run

import seisml
from seisml.engine.tiles import Tile
from seisml.ops.decomposition import dip_parts
from seisml.ops.local_spectra import LocalSpectra
from seisml.stages import inference
from seisml.stages.validation import judge_estimator
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy

STEPS = {"steps": ["selective_stack", "q"], "q.value": 200}
NETWORKS = {
    "stack": ("maz", {"network.epochs": 1, "network.trust": 1}),
    "denoiser": ("enhance", {"steps": ["denoise"], "model.epochs": 1, "model.trust": 1}),
    "change": ("equalize", {"change.method": "learned"}),
}
"""The jobs in which each default network is trained and applied."""
CASES = [*NETWORKS.values(), *((task, {}) for task in TASKS if task not in ("maz", "equalize"))]
CASES += [("maz", {"preset": "published"}), ("facies", {"model": "kmeans"}), ("enhance", STEPS)]
MOST_WAITS = {"equalize": 30, "offsets": 30}
"""For each tile. These two tasks read back the repeatability of each window after each stage."""


@pytest.fixture(autouse=True)
def compiler(monkeypatch):
    require_tool("g++")
    monkeypatch.setattr("seisml.data.changes._MOST_DRAWS", 3)  # emulated kernels are slow
    monkeypatch.setattr("seisml.ops.rock.inversion._ROUNDS", 2)
    for name in ("inversion._ITERATIONS", "calibration._ITERATIONS", "solver._REWEIGHTED_EVERY"):
        monkeypatch.setattr(f"seisml.ops.rock.{name}", 2)


@pytest.fixture
def small_windows(monkeypatch):
    """The small surveys then hold enough windows to train every network on."""
    monkeypatch.setattr("seisml.stages.refinement._TRACES", 13)
    monkeypatch.setattr("seisml.stages.refinement._WINDOW_COUNTS", (7, 7))
    monkeypatch.setattr("seisml.stages.change.difference._TRACES", 13)
    monkeypatch.setattr("seisml.stages.change.learning._FEWEST_SAMPLES", 5000)
    monkeypatch.setattr("seisml.ops.trials._DRAWS", 2)
    # So short a training need not beat the regression, but it is the network that is tested.
    monkeypatch.setattr(
        "seisml.stages.change.learning.judge_estimator",
        lambda *losses: replace(judge_estimator(*losses), share=1.0),
    )


def applied_models(monkeypatch):
    """Notes the device of each model that goes through tiled inference, by its label."""
    applied, predict = {}, inference.predict

    def noted(model, *arguments):
        applied[getattr(model, "label", "")] = {v.device.type for v in model.state_dict().values()}
        return predict(model, *arguments)

    monkeypatch.setattr(inference, "predict", noted)
    return applied


@pytest.mark.usefixtures("small_windows")
@pytest.mark.parametrize(("task", "more"), CASES)
def test_a_task_agrees_with_the_cpu_and_keeps_the_device_busy(tmp_path, monkeypatch, task, more):
    settings = (
        job(task, tmp_path / "in") | {"memory": "100KB" if task == "facies" else "2MB"} | more
    )
    on_cpu = run(settings, tmp_path / "cpu", trainer="cpu")
    with emulated(Gpu()) as gpu:
        costs = tile_costs(gpu, monkeypatch)
        applied = applied_models(monkeypatch)
        on_gpu = run(settings, tmp_path / "gpu")
    for name in (name for name, case in NETWORKS.items() if case == (task, more)):
        assert f"Training ({name})" in on_gpu.metrics["seconds"]
        assert applied[name] == {"cuda"}
    assert (on_gpu.metrics["device"], on_cpu.metrics["device"]) == ("cuda:0", "cpu")
    assert on_gpu.metrics["verdict"] == on_cpu.metrics["verdict"]
    assert_same(on_cpu.out, on_gpu.out, 2e-3, flips=5e-4)
    assert gpu.launches > 1 == gpu.streams
    later = [cost.uploads for cost in costs if cost.number]
    assert later
    # A tile of a new shape or fold needs new tables; otherwise the first tile has brought them.
    assert np.median(later) == 0
    assert task == "demultiple" or max(later) <= 2, gpu.uploads
    assert max(cost.waits for cost in costs) <= MOST_WAITS.get(task, 20), gpu.waits


@pytest.mark.parametrize("task", ["maz", "enhance", *map(slow, ("merge", "equalize", "offsets"))])
def test_no_tile_takes_more_of_the_device_than_its_share(tmp_path, monkeypatch, task):
    """A run whose smallest tile does not fit says what it takes instead, and keeps to that."""
    monkeypatch.setattr(jobs, "EARTH", Earth((30, 44, 110), seed=5))
    settings = job(task, tmp_path / "in") | {"memory": "14MB", "preset": "classical"}
    settings |= {"sample_size": 40_000} if task in ("equalize", "offsets") else {}
    with emulated(Gpu()) as gpu:
        costs = tile_costs(gpu, monkeypatch)
        metrics = run(settings, tmp_path / "out").metrics
    said = re.findall(r"(\d+)MB was used", " ".join(metrics["warnings"]))
    memory = 1e6 * max([14, *map(int, said)])
    assert metrics["tiles"] > 1
    assert max(cost.peak for cost in costs) < 2 / 3 * memory, max(costs, key=lambda c: c.peak)
    assert gpu.peak < memory


@pytest.mark.parametrize("count", [4, 8])
def test_weights_by_dip_take_what_they_declare_and_agree_with_the_cpu(count):
    stacks = torch.randn(count, 84, 84, 72, generator=torch.Generator().manual_seed(0))
    given, core = (stacks, torch.full_like(stacks, 1 / count), stacks.mean(dim=0)), np.s_[12:72]
    expected = LocalSpectra((84, 84), 6, stacks.device).filter_by_dip(*given)[core, core]
    with emulated(Gpu()) as gpu:
        given = [volume.cuda() for volume in given]
        spectra, held = LocalSpectra((84, 84), 6, given[0].device), gpu.used
        found = spectra.filter_by_dip(*given, (core, core))[core, core].cpu()
    torch.testing.assert_close(found, expected)
    assert 0.6 < (gpu.peak - held) / stacks[0].nbytes / spectra.copies_by_dip(count) < 1


@pytest.mark.slow
def test_fine_tuning_follows_memory_however_short_the_window(tmp_path):
    base = np.random.default_rng(0).normal(size=(1, 3, 1500))
    files = [write_segy(tmp_path / f"{k}.sgy", v) for k, v in enumerate((base, base**3))]
    settings = {"preset": "published", "model": "tcn", "window": {"top": 0, "base": 600}}
    settings |= {"trainer.max_epochs": 1, "finetune.steps": 1, "pictures": False}
    for megabytes in (30, 120):
        with emulated(Gpu()) as gpu:
            out = tmp_path / str(megabytes)
            result = seisml.equalize(*files, out, memory=f"{megabytes}MB", **settings)
        assert "Fine-tuning" in result.metrics["seconds"]
        assert gpu.peak < megabytes * 1e6 / 3


def test_tiles_shrink_when_another_program_takes_the_devices_memory(tmp_path, monkeypatch):
    settings = job("enhance", tmp_path / "in")
    whole = run(settings, tmp_path / "whole")
    with emulated(Gpu(memory=1.5e6)):
        monkeypatch.setattr(torch.cuda, "mem_get_info", lambda device: (16e9, 16e9))
        result = run(settings, tmp_path / "out")
        monkeypatch.undo()
    assert any("Memory ran out" in text for text in result.metrics["warnings"])
    assert_same(whole.out, result.out, 2e-3)


class DriverError(RuntimeError):
    """As CuPy's."""


@pytest.mark.parametrize(
    "error",
    [
        torch.AcceleratorError("CUDA error: out of memory"),
        RuntimeError("CUDA error: CUBLAS_STATUS_ALLOC_FAILED when calling `cublasCreate(handle)`"),
        RuntimeError("cuFFT error: CUFFT_ALLOC_FAILED"),
        RuntimeError("cusolver error: CUSOLVER_STATUS_ALLOC_FAILED"),
        DriverError("CUDA_ERROR_OUT_OF_MEMORY: out of memory"),
        RuntimeError("DefaultCPUAllocator: not enough memory: you tried to allocate 8 bytes."),
    ],
    ids=["driver", "cublas", "cufft", "cusolver", "cupy", "windows"],
)
def test_each_librarys_lack_of_memory_is_retried_and_then_explained(tmp_path, monkeypatch, error):
    settings, tries = job("enhance", tmp_path / "in"), []

    def read(*_):
        tries.append(1)
        raise error

    monkeypatch.setattr(Tile, "read", read)
    with emulated(Gpu()), pytest.raises(seisml.InputError, match=r"GPU ran out of memory.*memory="):
        run(settings, tmp_path / "out")
    assert len(tries) == 5


def test_another_fault_of_the_device_is_not_taken_for_lack_of_memory(tmp_path, monkeypatch):
    def read(*_):
        raise torch.AcceleratorError("CUDA error: an illegal memory access was encountered")

    monkeypatch.setattr(Tile, "read", read)
    with pytest.raises(torch.AcceleratorError):
        run(job("enhance", tmp_path / "in"), tmp_path / "out")


@pytest.mark.parametrize("samples", [60, 61])
def test_dip_filters_give_cufft_a_hermitian_spectrum(samples):
    volume = torch.randn(9, 12, samples, generator=torch.Generator().manual_seed(0))
    with emulated(Gpu()):
        parts = [part.cpu() for *_, part in dip_parts(volume.cuda(), [-1.0, 0.0, 1.0])]
    torch.testing.assert_close(sum(parts), volume, atol=1e-4, rtol=0)


@pytest.mark.slow
def test_a_run_on_the_second_gpu_opens_nothing_on_the_first(tmp_path):
    settings = job("maz", tmp_path / "in") | {"memory": "2MB"}
    with emulated(Gpu(count=2)) as gpu:
        torch.cuda.set_device(1)
        assert run(settings, tmp_path / "out").metrics["device"] == "cuda:1"
    assert gpu.contexts == {1}
