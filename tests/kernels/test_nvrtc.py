"""NVIDIA's compiler takes every kernel, for every supported GPU, without spilling registers."""

import re
from importlib.resources import files

import pytest
from helpers import require_module

from seisml.kernels.catalogue import TRIALS

KERNELS = [kernel for kernel, _ in TRIALS]
# The sizes that the presets use, besides each kernel's default.
VARIANTS = {"steer": [{"CAPACITY": n} for n in (29, 81, 121)], "track": [{"MAX_LAGS": 96}]}


def test_every_cuda_file_is_in_the_catalogue():
    names = {path.name for path in files("seisml.kernels").iterdir() if path.name.endswith(".cu")}
    assert names == {f"{kernel.name}.cu" for kernel in KERNELS}


@pytest.mark.parametrize("architecture", [75, 80, 90, 120])
@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: kernel.name)
def test_compiles_without_spills(kernel, architecture):
    nvrtc = require_module("cupy_backends.cuda.libs.nvrtc")
    if architecture > max(nvrtc.getSupportedArchs()):
        pytest.skip(f"the compiler of CUDA 12.6 has no sm_{architecture}")
    for defines in [{}, *VARIANTS.get(kernel.name, [])]:
        program = nvrtc.createProgram(kernel.source, f"{kernel.name}.cu", [], [])
        target = f"--gpu-architecture=sm_{architecture}", "--ptxas-options=-v"
        nvrtc.compileProgram(program, [*kernel.options(**defines), *target])
        log = nvrtc.getProgramLog(program)
        assert nvrtc.getCUBIN(program)
        assert set(re.findall(r"(\d+) bytes spill", log)) == {"0"}, log
        assert "warning" not in log
