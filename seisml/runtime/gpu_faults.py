"""Says why a GPU cannot be used, and which command mends that."""

import os
import re
import sys
import warnings
from importlib import metadata

import torch

from seisml.kernels.outline import outline
from seisml.runtime.nvidia import BUILDS, Build, Driver, find_driver


def why_no_gpu() -> str | None:
    """For when torch sees no GPU. None if there is none, or if the user has hidden it."""
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1", "NoDevFiles")
    driver = None if hidden else find_driver()
    if not driver:
        return None
    if not driver.build:
        return driver.obstacle
    name, mend = f"torch {torch.__version__}", _commands(driver.build)
    if not _torch_cuda():
        return f"There is an NVIDIA driver, and {name} is built for the CPU only. {mend}"
    if _torch_cuda() > driver.cuda:
        return (
            f"The NVIDIA driver runs CUDA {driver.cuda} at most, and {name} is built for CUDA "
            f"{_torch_cuda()}. {mend}"
        )
    return (
        f"The NVIDIA driver suits {name}, but gives this process no GPU. Check "
        "CUDA_VISIBLE_DEVICES, and that the job or the container was given one."
    )


def why_unusable(device: torch.device) -> str | None:
    """For a GPU that torch sees. It becomes the current one, and runs one small kernel."""
    with warnings.catch_warnings(action="ignore"):  # torch only warns of a GPU that it lacks
        name, (major, minor) = (
            torch.cuda.get_device_name(device),
            torch.cuda.get_device_capability(device),
        )
    if not _has_code_for(major, minor):
        driver = Driver((find_driver() or Driver(_torch_cuda())).cuda, (major + minor / 10,))
        return (
            f"The {name} has compute capability {major}.{minor}, for which torch "
            f"{torch.__version__} has no code. "
            + (_commands(driver.build) if driver.build else driver.obstacle)
        )
    try:
        torch.cuda.set_device(device)
        ones = torch.ones(1, 8, device=device)
    except RuntimeError as error:
        return (
            f"The {name} cannot be opened ({_first_line(error)}). See with nvidia-smi whether "
            "another program holds it, and choose a free one with CUDA_VISIBLE_DEVICES."
        )
    try:
        outline(ones).cpu()
    except Exception as error:  # CuPy raises many kinds for a missing compiler or header
        wanted = f"cupy-cuda{_torch_cuda()}x"
        return (
            f"CuPy cannot run a kernel on the {name} ({_first_line(error)}). Run "
            f'{_removal(wanted)}pip install "{wanted}[ctk]" .'
        )
    return None


def _torch_cuda() -> int:
    return int((torch.version.cuda or "0").split(".")[0])


def _has_code_for(major: int, minor: int) -> bool:
    """Machine code serves later GPUs of its own generation, and PTX any later one."""
    built = re.findall(r"(sm|compute)_(\d+)(\d)", " ".join(torch.cuda.get_arch_list()))
    return not built or any(
        (int(first), int(last)) <= (major, minor) and (kind == "compute" or int(first) == major)
        for kind, first, last in built
    )


def _commands(build: Build) -> str:
    cupy = f'"{build.cupy}[ctk]"' if sys.platform == "win32" else build.cupy
    version = torch.__version__.partition("+")[0]
    return f"Run {_removal(build.cupy)}pip install {cupy} {' '.join(build.torch(version))} ."


def _removal(wanted: str) -> str:
    """Two builds of CuPy overwrite each other's files."""
    others = [build.cupy for build in BUILDS.values() if build.cupy != wanted]
    installed = [name for name in others if any(metadata.distributions(name=name))]
    return f"pip uninstall -y {' '.join(installed)} , and then " if installed else ""


def _first_line(error: Exception) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0]
