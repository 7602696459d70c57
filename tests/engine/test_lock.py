"""The lock on `out` where the file system has no `flock`."""

import errno
import os
import subprocess
import sys
import time

import pytest

from seisml import InputError
from seisml.engine import lock
from seisml.engine.folder import run_folder

fcntl = pytest.importorskip("fcntl")
KILLED_ELSEWHERE = """
import errno, fcntl, os, pathlib, socket, sys

def flock(*_):
    raise OSError(errno.ENOSYS, "no flock")

fcntl.flock, socket.gethostname = flock, lambda: "another-node"
from seisml.engine import lock

lock._LEASE_SECONDS = 1.0
with lock.locked(pathlib.Path(sys.argv[1])):
    os.kill(os.getpid(), 9)
"""


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP], ids=errno.errorcode.get)
def no_flock(request, monkeypatch):
    def flock(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "_LEASE_SECONDS", 1.0)


pytestmark = pytest.mark.usefixtures("no_flock")


def test_a_second_run_is_kept_out_and_nothing_is_left(tmp_path):
    with run_folder(tmp_path, [], False, None) as folder:
        folder.claim("a.txt").write_text("a")
        with pytest.raises(InputError, match="in use"), run_folder(tmp_path, [], False, None):
            pass
    assert [path.name for path in tmp_path.iterdir()] == ["a.txt"]


def test_a_job_that_was_killed_on_another_node_does_not_lock_itself_out(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED_ELSEWHERE, tmp_path]).returncode == -9
    assert "another-node" in (tmp_path / ".seisml-lease").read_text()
    with run_folder(tmp_path, [], False, None) as folder:
        folder.claim("a.txt").write_text("a")
    assert (tmp_path / "a.txt").exists()


def test_a_run_that_has_lost_its_folder_publishes_and_deletes_nothing(tmp_path):
    def stand_still():
        with run_folder(tmp_path, [], False, None) as folder:
            folder.claim("a.txt").write_text("a")
            (tmp_path / ".seisml-lease").unlink()
            time.sleep(1)

    with pytest.raises(InputError, match="taken over"):
        stand_still()
    assert [path.parent.name for path in tmp_path.rglob("a.txt")] == ["results"]
