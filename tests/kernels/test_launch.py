"""The launch code refuses what CuPy would not, and the shim catches what it should."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import torch

from seisml.kernels import convolve
from seisml.kernels.catalogue import TOLERANCE, TRIALS, largest_difference, trial_volume
from seisml.kernels.launch import _choose_cupy_cache


def call(values, inlines=4):
    taps, sizes = [torch.ones(1)] * 3, (1, inlines, 1, 1, inlines, 1, 1, 1)
    convolve.KERNEL(
        values, *taps, 0, torch.empty(1, 4, 1, 1), sizes=sizes, threads=inlines, jobs=inlines
    )


@pytest.mark.parametrize("values", [torch.ones(1, 4, 1).double(), torch.ones(1, 8, 1)[:, ::2], 1.0])
def test_a_wrong_type_or_stride_is_refused(values):
    with pytest.raises(TypeError, match="values must be"):
        call(values)


def test_tensors_on_two_devices_are_refused():
    with pytest.raises(ValueError, match="several devices"):
        call(torch.ones(1, 4, 1, device="meta"))


@pytest.mark.usefixtures("shim")
def test_the_shim_notices_an_overrun():
    with pytest.raises(AssertionError, match="heap-buffer-overflow"):
        call(torch.ones(1, 4, 1), inlines=5)


trials = pytest.mark.parametrize("trial", [t for _, t in TRIALS], ids=[k.name for k, _ in TRIALS])


@trials
def test_doctors_trials_hold_between_twin_and_cuda_source(trial, request):
    twin = trial(trial_volume())
    request.getfixturevalue("shim")
    torch.testing.assert_close(trial(trial_volume()), twin, atol=TOLERANCE, rtol=0)


@pytest.mark.gpu
@trials
def test_kernels_follow_torchs_stream(trial):
    with torch.cuda.stream(torch.cuda.Stream()):
        assert largest_difference(trial, torch.device("cuda")) <= TOLERANCE


def test_the_first_kernel_leaves_a_limit_on_threads_alone():
    code = (
        "import torch; from seisml.kernels.warp import warp;"
        "warp(torch.ones(3, 9), torch.ones(3, 9)); print(torch.get_num_threads())"
    )
    limited = os.environ | {"OMP_NUM_THREADS": "1"}
    assert subprocess.check_output([sys.executable, "-c", code], env=limited).strip() == b"1"


def test_cupy_gets_another_cache_where_the_home_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "home").touch()  # a file in a folder's place stops root too
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("CUPY_CACHE_DIR", "")
    with pytest.warns(UserWarning, match="Set CUPY_CACHE_DIR"):
        _choose_cupy_cache.__wrapped__()
    assert Path(os.environ["CUPY_CACHE_DIR"]).is_dir()
