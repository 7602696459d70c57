"""`seisml doctor`: versions, the device, and each kernel on it."""

import platform
import shutil
from collections.abc import Sequence
from importlib import metadata

from seisml import __version__
from seisml.commands.parser import Parser
from seisml.errors import InputError

_PACKAGES = ("torch", "lightning", "hydra-core", "numba", "numpy", "cupy-cuda12x", "cupy-cuda13x")


def main(verb: str, arguments: Sequence[str]) -> int:
    Parser(prog=f"seisml {verb}", description=__doc__).parse_args(arguments)
    import torch

    from seisml.engine.device import choose_device
    from seisml.kernels.catalogue import TOLERANCE, TRIALS, largest_difference, trial_volume

    print(f"{'seisml':<14}{__version__}, Python {platform.python_version()} on {platform.system()}")
    for package in _PACKAGES:
        print(f"{package:<14}{_version(package)}")
    try:
        device = choose_device("auto")
    except InputError as error:
        print(f"{'device':<14}FAILED: {error}")
        return 1
    on_gpu = device.type == "cuda"
    name = (
        torch.cuda.get_device_name(device) if on_gpu else f"CPU, {torch.get_num_threads()} threads"
    )
    print(f"{'device':<14}{name}")
    if not on_gpu and shutil.which("nvidia-smi"):
        print(f"{'':<14}There is an NVIDIA driver, but torch sees no GPU. Install a CUDA build.")

    failures = 0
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
