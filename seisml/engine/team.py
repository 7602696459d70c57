"""The processes that share a run, on torch.distributed. A team of one does nothing."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as distributed

from seisml.errors import InputError, ResumableError

_START, _SILENCE = timedelta(minutes=5), timedelta(hours=2)
"""A process that dies closes its connections, which ends the wait at once. These bound the wait
for one that never starts, or whose machine is lost."""
_OWN_PORT = "SEISML_PORT"


class PeerLostError(ResumableError):
    """Another process of the run has ended."""

    def __init__(self) -> None:
        super().__init__(
            "Another process of this run ended, perhaps for lack of memory. Run the same command "
            "to go on from the last finished tile."
        )


@dataclass(frozen=True)
class Team:
    rank: int = 0
    size: int = 1
    per_node: int = 1
    children: Sequence[subprocess.Popen[bytes]] = field(default=(), compare=False)

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def gather(self, value: Any) -> list[Any]:
        """Every process's `value`, by rank. It waits for them all."""
        values = [value] * self.size
        if self.size > 1:
            try:
                distributed.all_gather_object(values, value)
            except RuntimeError as error:
                raise PeerLostError from error
        return values

    def agree(self, value: Any) -> Any:
        """The leader's `value`."""
        return self.gather(value if self.leads else None)[0]

    def stop_children(self) -> None:
        for child in self.children:
            child.kill()
            child.wait()

    def check(self) -> None:
        if any(child.poll() for child in self.children):
            raise PeerLostError


@contextmanager
def assemble(per_node: int, nodes: int, on_gpu: bool, request: bytes) -> Iterator[Team]:
    """Joins the processes that torchrun or srun started, or else starts them on this machine.

    Args:
        request: what to hand to each `seisml.worker` that is started.
    """
    size, children = per_node * nodes, []
    if size == 1:
        yield Team()
        return
    backend = "cpu:gloo,cuda:nccl" if on_gpu else "gloo"
    rank, store, threads = _launched_rank(size), None, torch.get_num_threads()
    try:
        if rank is None:
            if nodes > 1:
                raise InputError(f"trainer.nodes={nodes} needs a launcher. Use torchrun or srun.")
            store = distributed.TCPStore("127.0.0.1", 0, size, True, _START, wait_for_workers=False)
            torch.set_num_threads(max(1, threads // size))
            children = [_start(number, size, store.port, request) for number in range(1, size)]
            _await_start(store, Team(0, size, size, children))
            rank = 0
        elif _OWN_PORT in os.environ:
            store = distributed.TCPStore(
                "127.0.0.1", int(os.environ[_OWN_PORT]), size, False, _START
            )
            store.add("started", 1)
        with _loopback(store is not None):
            distributed.init_process_group(
                backend, timeout=_SILENCE, rank=rank, world_size=size, store=store
            )
        team = Team(rank, size, per_node, children)
        yield team
        team.gather(None)
    finally:
        for child in children:
            child.kill()
            child.communicate()
        if distributed.is_initialized():
            distributed.destroy_process_group()
        torch.set_num_threads(threads)


def _launched_rank(size: int) -> int | None:
    for rank, count in (("RANK", "WORLD_SIZE"), ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")):
        if rank in os.environ and int(os.environ.get(count, 1)) > 1:
            if int(os.environ[count]) != size:
                raise InputError(
                    f"The launcher started {os.environ[count]} processes, and trainer.devices "
                    f"times trainer.nodes is {size}. Make them equal."
                )
            if rank == "SLURM_PROCID":
                from lightning.fabric.plugins.environments import SLURMEnvironment

                cluster = SLURMEnvironment()
                os.environ.update(
                    MASTER_ADDR=cluster.main_address, MASTER_PORT=str(cluster.main_port)
                )
            return int(os.environ[rank])
    return None


def _start(rank: int, size: int, port: int, request: bytes) -> subprocess.Popen[bytes]:
    own = {
        "RANK": rank,
        "WORLD_SIZE": size,
        _OWN_PORT: port,
        "OMP_NUM_THREADS": torch.get_num_threads(),
    }
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", "seisml.worker"],  # -P: not a folder here called seisml
        stdin=subprocess.PIPE,
        env=os.environ | {key: str(value) for key, value in own.items()},
    )
    assert child.stdin
    child.stdin.write(request + b"\n")
    child.stdin.flush()
    return child


def _await_start(store: distributed.TCPStore, team: Team) -> None:
    deadline = time.monotonic() + _START.total_seconds()
    while store.add("started", 0) < len(team.children):
        team.check()
        if time.monotonic() > deadline:
            raise PeerLostError
        time.sleep(0.05)


@contextmanager
def _loopback(local: bool) -> Iterator[None]:
    """Processes of one machine need no network, and a laptop's host name may not resolve."""
    name = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
    sets = local and name and "GLOO_SOCKET_IFNAME" not in os.environ
    if sets:
        os.environ["GLOO_SOCKET_IFNAME"] = str(name)
    try:
        yield
    finally:
        if sets:
            del os.environ["GLOO_SOCKET_IFNAME"]
