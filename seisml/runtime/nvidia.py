"""The NVIDIA driver, and the builds of torch and CuPy that suit it.

Only the standard library is used here, since `install.py` asks before anything is installed.
"""

import re
import subprocess
from dataclasses import dataclass

TORCH_INDEX = "https://download.pytorch.org/whl"


@dataclass(frozen=True)
class Build:
    """torch and CuPy for one major version of CUDA. `capabilities` bounds the GPUs it serves."""

    cuda: int
    tag: str
    capabilities: tuple[float, float]
    first_driver: int
    last_torch: str = "99"
    """The last version of torch that was built so."""

    @property
    def cupy(self) -> str:
        return f"cupy-cuda{self.cuda}x"

    def torch(self, version: str) -> list[str]:
        """pip's arguments for this build of torch, or for the last one if `version` is later."""
        version = min(
            version, self.last_torch, key=lambda v: [*map(int, re.findall(r"\d+", v)[:2])]
        )
        return [f"torch=={version}+{self.tag}", f"--extra-index-url={TORCH_INDEX}/{self.tag}"]


BUILDS = {
    13: Build(13, "cu130", (7.5, 99.9), 580),
    12: Build(12, "cu126", (5.0, 9.9), 525, "2.14.0"),
}
"""The newest first. The torch that pip finds by default is the first on Linux."""


@dataclass(frozen=True)
class Driver:
    """`cuda` is the newest major version that it runs. Old drivers give no `capabilities`."""

    cuda: int
    capabilities: tuple[float, ...] = ()

    @property
    def build(self) -> Build | None:
        """The newest build that serves this driver and all its GPUs."""
        for build in BUILDS.values():
            low, high = build.capabilities
            if build.cuda <= self.cuda and all(
                low <= capability <= high for capability in self.capabilities
            ):
                return build
        return None

    @property
    def obstacle(self) -> str:
        """Why there is no `build`, and what would mend that."""
        if better := Driver(max(BUILDS), self.capabilities).build:
            return (
                f"The NVIDIA driver runs CUDA {self.cuda} at most, and no build of torch serves "
                f"this GPU with it. Update the driver to version {better.first_driver} or later."
            )
        listed = ", ".join(map(str, sorted(set(self.capabilities))))
        return f"No build of torch serves GPUs of compute capability {listed}."


def find_driver() -> Driver | None:
    # Drivers from 610 on say "CUDA UMD Version".
    version = re.search(r"CUDA (?:UMD )?Version *: *(\d+)", _ask())
    if not version:
        return None
    listed = _ask("--query-gpu=compute_cap", "--format=csv,noheader")
    found = re.findall(r"^ *(\d+\.\d+) *$", listed, re.MULTILINE)
    return Driver(int(version[1]), tuple(map(float, found)))


def _ask(*arguments: str) -> str:
    try:
        command = ["nvidia-smi", *arguments]
        return subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=30
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""
