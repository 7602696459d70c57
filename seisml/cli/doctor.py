"""`seisml doctor`: versions, the device, and each kernel on it."""

import platform
from collections.abc import Sequence
from importlib import metadata

from seisml import __version__
from seisml.cli.parser import Parser
from seisml.errors import InputError

_PACKAGES = ("torch", "lightning", "hydra-core", "numba", "numpy", "cupy-cuda12x", "cupy-cuda13x")


def main(verb: str, arguments: Sequence[str]) -> int:
    Parser(prog=f"seisml {verb}", description=__doc__).parse_args(arguments)
    import torch

    from seisml.engine.launcher import find_launch
    from seisml.kernels.catalogue import TOLERANCE, TRIALS, largest_difference, trial_volume
    from seisml.runtime.budget import thread_count, working_memory
    from seisml.runtime.device import choose_device, tile_limit
    from seisml.runtime.gpu_faults import why_no_gpu
    from seisml.stages.settings import RunSettings

    print(f"{'seisml':<14}{__version__}, Python {platform.python_version()} on {platform.system()}")
    for package in _PACKAGES:
        print(f"{package:<14}{_version(package)}")
    try:
        device = choose_device("auto")
    except InputError as error:
        print(f"{'device':<14}FAILED: {error}")
        return 1
    on_gpu = device.type == "cuda"
    fault = None if on_gpu else why_no_gpu()
    print(f"{'device':<14}{torch.cuda.get_device_name(device) if on_gpu else 'CPU'}")
    if fault:
        print(f"{'GPU':<14}FAILED: {fault}")
    settings, launch = RunSettings(), find_launch()
    memory, shortage = working_memory(settings, launch, tile_limit(device))
    print(f"{'threads':<14}{thread_count(settings, launch)}")
    print(f"{'memory':<14}{memory / 1e6:.0f}MB by default. {shortage or ''}".rstrip())

    failures = int(bool(fault))
    for kernel, trial in TRIALS:
        try:
            if on_gpu:
                difference = largest_difference(trial, device)
                good, outcome = difference <= TOLERANCE, f"GPU and twin differ by {difference:.1e}"
            else:
                good = all(result.isfinite().all() for result in trial(trial_volume()))
                outcome = "the CPU twin runs; the CUDA kernel is untested, as there is no GPU"
        except Exception as error:  # a compiler or driver fault is the very thing to report
            good, outcome = False, f"{type(error).__name__}: {error}"
        failures += not good
        print(f"{kernel.name:<14}{'ok' if good else 'FAILED'}: {outcome}", flush=True)
    return int(failures > 0)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"
