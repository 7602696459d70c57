"""What torchrun or srun tells the processes that it starts."""

import os
import re
from dataclasses import dataclass

from seisml.errors import InputError

LOOPBACK = "127.0.0.1"
_FIRST_PORT, _PORTS, _STEPS_A_JOB = 15_000, 15_000, 97
"""Below the ports that the system hands out. Neighbouring jobs and steps all get their own."""


@dataclass(frozen=True)
class Launch:
    """`local_rank` and `local_size` count on this machine, and are None if that is not told."""

    rank: int
    size: int
    local_rank: int | None = None
    local_size: int | None = None
    step: tuple[int, int] | None = None
    """SLURM's job and step."""

    def meeting_place(self) -> tuple[str, int]:
        """The address and port at which the first process, or torchrun, listens."""
        address, port = os.environ.get("MASTER_ADDR"), _number("MASTER_PORT")
        if self.step:
            address = address or (LOOPBACK if self.local_size == self.size else _first_node())
            port = port or _FIRST_PORT + (self.step[0] * _STEPS_A_JOB + self.step[1]) % _PORTS
        if not address or not port:
            raise InputError(
                f"This is process {self.rank} of {self.size}, and nothing says where they meet. "
                "Set MASTER_ADDR and MASTER_PORT, or start them with torchrun or srun."
            )
        return address, port


def find_launch() -> Launch | None:
    """None unless this process is one of several."""
    rank, size = _number("RANK"), _number("WORLD_SIZE") or 1
    if rank is not None and size > 1:
        return Launch(rank, size, _number("LOCAL_RANK"), _number("LOCAL_WORLD_SIZE"))
    rank, size = _number("SLURM_PROCID"), _number("SLURM_STEP_NUM_TASKS") or 1
    if rank is not None and size > 1:
        # Such as "4(x2),3": four tasks on each of two nodes, and three on one.
        counts = re.findall(r"(?:^|,)(\d+)", os.environ.get("SLURM_STEP_TASKS_PER_NODE", ""))
        step = _number("SLURM_JOB_ID") or 0, _number("SLURM_STEP_ID") or 0
        local_size = max(map(int, counts), default=None)
        return Launch(rank, size, _number("SLURM_LOCALID"), local_size, step)
    return None


def _number(name: str) -> int | None:
    text = os.environ.get(name, "")
    return int(text) if text.isdecimal() else None


def _first_node() -> str:
    """Of the step, which need not use the job's first node. "gpu[07-09],big1" gives "gpu07"."""
    nodes = os.environ.get("SLURM_STEP_NODELIST") or os.environ.get("SLURM_NODELIST", "")
    return re.sub(r"\[(\d+)[^\]]*\]", r"\1", nodes).split(",")[0]
