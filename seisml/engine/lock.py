"""Keeps a second run out of a folder, also on a file system that has no locks."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLease, Timeout

from seisml.engine.launcher import find_launch
from seisml.errors import InputError

_LOCK, _LEASE = ".seisml-lock", ".seisml-lease"
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP
_LEASE_SECONDS = 20.0


@contextmanager
def locked(out: Path) -> Iterator[Callable[[], bool]]:
    """Yields a test of whether the folder is still this run's.

    Where there are locks, the lock ends with the process. Elsewhere, as on some Lustre and NFS
    mounts, the run renews a lease, which another may take once it has seen no renewal for a while.
    """
    lock, lease = FileLock(out / _LOCK, timeout=0, fallback_to_soft=False), None
    try:
        try:
            lock.acquire()
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise
            lease = SoftFileLease(
                out / _LEASE, lease_duration=_LEASE_SECONDS, heartbeat_interval=_LEASE_SECONDS / 10
            )
            lease.acquire(timeout=1.25 * _LEASE_SECONDS)
    except Timeout as error:
        raise InputError(_in_use(out)) from error
    try:
        yield lambda: lease is None or lease.compromise is None
    finally:
        if os.name == "nt":  # which cannot remove an open file
            lock.release()
        with suppress(OSError):
            (out / _LOCK).unlink()
        (lease or lock).release()


def _in_use(out: Path) -> str:
    launch = find_launch()
    if not launch:
        return f"{out} is in use by another run. Choose another out."
    per_node = launch.local_size or launch.size
    nodes = f" trainer.nodes={launch.size // per_node}" if per_node < launch.size else ""
    return (
        f"The launcher started {launch.size} processes, and {out} is taken. To share one run "
        f"between them, set trainer.devices={per_node}{nodes}. For separate runs, or if an earlier "
        "job still works there, give each its own out."
    )
