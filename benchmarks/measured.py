"""Runs a command, and prints its peak memory, its peak in the folder `scratch`, and its traffic.

A child starts with its parent's peak memory, so this small process stands in between.
"""

import contextlib
import os
import resource
import subprocess
import sys
from pathlib import Path


def held(folder):
    size = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with contextlib.suppress(FileNotFoundError):
                size += 512 * Path(parent, name).stat().st_blocks
    return size


def traffic():
    """Linux adds a child's bytes to its parent's. Other systems do not say."""
    if not (counts := Path("/proc/self/io")).exists():
        return float("nan")
    fields = dict(line.split(": ") for line in counts.read_text().splitlines())
    return int(fields["rchar"]) + int(fields["wchar"])


if __name__ == "__main__":
    scratch, before = 0, traffic()
    with subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            scratch = max(scratch, held("scratch"))
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(0.1)
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    print(peak * (1 if sys.platform == "darwin" else 1024) / 1e6, scratch, traffic() - before)
    sys.exit(child.returncode)
