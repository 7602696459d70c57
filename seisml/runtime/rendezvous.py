"""Brings the processes of a run together: the caller's, a launcher's, or ones started here.

They talk through gloo, on GPUs too. The models are small, and gloo reports a process that has
died at once, where NCCL waits for it until its timeout.
"""

import functools
import os
import secrets
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import timedelta
from typing import Any

import torch
import torch.distributed as distributed

from seisml.engine.launcher import LOOPBACK, Launch, find_launch
from seisml.engine.process_group import PeerLostError, ProcessGroup
from seisml.errors import InputError, ResumableError

_START, _SILENCE = timedelta(minutes=5), timedelta(hours=2)
"""A process that dies closes its connections, which ends the wait at once. These bound the wait
for one that never starts, or whose machine is lost."""


def existing_processes() -> Launch | None:
    """The caller's own process group, or else the processes that a launcher started."""
    launch = find_launch()
    if distributed.is_available() and distributed.is_initialized():
        rank, size = distributed.get_rank(), distributed.get_world_size()
        return replace(launch or Launch(rank, size), rank=rank, size=size)
    return launch


@contextmanager
def join_processes(per_node: int, nodes: int, request: bytes) -> Iterator[ProcessGroup]:
    """Joins the processes that exist, or else starts them on this machine.

    Args:
        request: what to hand to each `seisml.runtime.worker` that is started.
    """
    size, launch = per_node * nodes, existing_processes()
    if size == 1:
        yield ProcessGroup()
        return
    _require_match(launch, size, nodes)
    with ExitStack() as cleanup:
        processes, store = ProcessGroup(0, size), None
        if launch:
            local_rank = launch.rank % per_node if launch.local_rank is None else launch.local_rank
            processes = ProcessGroup(launch.rank, size, local_rank)
        else:
            store = _store(LOOPBACK, 0, serves=True, local=True)
            started = (_start(rank, size, store.port, request, cleanup) for rank in range(1, size))
            processes = replace(processes, children=list(started))
        if distributed.is_initialized():
            group = distributed.new_group(timeout=_SILENCE, backend="gloo")
        else:
            group = _first_group(processes, launch, store)
        cleanup.callback(distributed.destroy_process_group, group)
        processes = replace(processes, group=group)
        yield processes
        processes.gather(None)


def _require_match(launch: Launch | None, size: int, nodes: int) -> None:
    if launch is None and nodes > 1:
        raise InputError(f"trainer.nodes={nodes} needs a launcher. Use torchrun or srun.")
    if launch and launch.size != size:
        who = "This program's group has" if distributed.is_initialized() else "The launcher started"
        raise InputError(
            f"{who} {launch.size} processes, and trainer.devices times trainer.nodes is {size}. "
            "Make them equal."
        )


def _first_group(processes: ProcessGroup, launch: Launch | None, store: Any) -> Any:
    address, port = launch.meeting_place() if launch else (LOOPBACK, store.port)
    if launch:
        serves = processes.leads and os.environ.get("TORCHELASTIC_USE_AGENT_STORE") != "True"
        store = _connect(address, port, serves, bool(launch.step) and address == LOOPBACK)
    store = distributed.PrefixStore(f"seisml/{launch and launch.step}", store)
    try:
        prefixed = distributed.PrefixStore(_wait_for_all(store, processes), store)
    except distributed.DistError as error:
        raise PeerLostError from error
    # Processes of one machine need no network, and a laptop's host name may not resolve.
    interface = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
    if interface and address in (LOOPBACK, "localhost"):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", interface)
    distributed.init_process_group(
        "gloo", timeout=_SILENCE, rank=processes.rank, world_size=processes.size, store=prefixed
    )
    return distributed.group.WORLD


def _store(address: str, port: int, serves: bool, local: bool) -> Any:
    options: dict[str, Any] = {"wait_for_workers": False, "multi_tenant": not local}
    options["use_libuv"] = os.name != "nt"  # torch is built without it on Windows
    if serves and local and os.name == "posix":  # left to itself, torch listens to the network
        listener = socket.create_server((address, port), backlog=1024)
        port, options["master_listen_fd"] = listener.getsockname()[1], listener.detach()
    return distributed.TCPStore(address, port, None, serves, _START, **options)


@functools.cache
def _connect(address: str, port: int, serves: bool, local: bool) -> Any:
    """Kept for later runs: a new server could start after a client has reached the old one."""
    try:
        return _store(address, port, serves, local)
    except (distributed.DistError, OSError) as error:
        raise ResumableError(
            f"The processes cannot meet at {address}, port {port} ({str(error).splitlines()[0]}). "
            "See what the first one printed; if the port is taken, set MASTER_PORT to a free one."
        ) from error


def _wait_for_all(store: Any, processes: ProcessGroup) -> str:
    """Waits for every process, and gives all the same name, which no earlier run has used.

    torchrun's store outlives runs and restarts, and still holds their addresses.
    """
    token, deadline = secrets.token_hex(8), time.monotonic() + _START.total_seconds()

    def wait_for(ranks: list[int]) -> None:
        processes.check()
        if time.monotonic() > deadline:
            raise ResumableError(
                f"Process {', '.join(map(str, ranks))} of {processes.size} did not join within "
                f"{_START.seconds} s. See what it printed: each needs seisml and the inputs."
            )
        time.sleep(0.02)

    if not processes.leads:
        store.set(f"asks/{processes.rank}", token)
        while not store.check([f"answer/{token}"]):
            wait_for([0])
        name: str = store.get(f"answer/{token}").decode()
        store.set(f"{name}/{processes.rank}", "here")
        return name
    while missing := [k for k in range(1, processes.size) if not store.check([f"{token}/{k}"])]:
        for rank in missing:
            if store.check([f"asks/{rank}"]):
                store.set(f"answer/{store.get(f'asks/{rank}').decode()}", token)
        wait_for(missing)
    return token


def _start(
    rank: int, size: int, port: int, request: bytes, cleanup: ExitStack
) -> subprocess.Popen[bytes]:
    variables = {
        "RANK": rank,
        "LOCAL_RANK": rank,
        "WORLD_SIZE": size,
        "LOCAL_WORLD_SIZE": size,
        "MASTER_ADDR": LOOPBACK,
        "MASTER_PORT": port,
        "OMP_NUM_THREADS": torch.get_num_threads(),
        "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),  # a notebook may have added to it
    }
    child = subprocess.Popen(
        [
            sys.executable,
            "-P",
            "-m",
            "seisml.runtime.worker",
        ],  # -P: not a folder here called seisml
        stdin=subprocess.PIPE,
        env=os.environ | {key: str(value) for key, value in variables.items()},
    )
    cleanup.callback(child.communicate)
    cleanup.callback(child.kill)
    assert child.stdin
    child.stdin.write(request + b"\n")
    child.stdin.flush()
    return child
