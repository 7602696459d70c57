"""What bounds a GPU's gain on each task: the time that stays on the host, and the bytes on the bus.

Each task runs warm on the CPU, and then on the emulated device of the tests. The host's time is all
of that second run that is not spent on the device's tensors and kernels. It needs g++.
"""

import collections
import contextlib
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import scale
from timing import print_table

from seisml.cli import main
from seisml.engine.progress import Progress

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from emulation import Gpu, emulated

GRID = 50, 80
QUIET = "progress=false", "overwrite=true", "out=out"


def seconds(*settings):
    start = time.perf_counter()
    if main(["run", *settings, *QUIET]):
        raise RuntimeError(f"{settings} failed")
    return time.perf_counter() - start


def on_the_device(settings):
    """The device, and the host's seconds in each stage."""
    by_stage, stage = collections.Counter(), Progress.stage

    @contextlib.contextmanager
    def timed(progress, name, total):
        start = time.perf_counter() - gpu.busy - by_stage.total()
        with stage(progress, name, total) as advance:
            yield advance
        by_stage[name] += time.perf_counter() - gpu.busy - by_stage.total() - start

    with emulated(Gpu(is_timed=True)) as gpu, mock.patch.object(Progress, "stage", timed):
        took = seconds(*settings)
    by_stage["Estimates between the stages, and the report"] = took - gpu.busy - by_stage.total()
    return gpu, by_stage


def input_bytes(settings):
    names = ",".join(setting.partition("=")[2].strip("[]") for setting in settings).split(",")
    files = {file for name in names if name.endswith(".sgy") for file in Path().glob(name)}
    return sum(file.stat().st_size for file in files)


def measured():
    scale.write_surveys(Path(), GRID)
    rows = [["Task", "CPU (s)", "Host (s)", "Host's share", "Bus, in inputs", "Most of the host's"]]
    for task in sys.argv[1:] or scale.TASKS:
        settings = f"task={task}", *scale.TASKS[task]
        on_cpu = min(seconds(*settings, "trainer=cpu") for _ in range(2))
        gpu, by_stage = on_the_device(settings)
        host, crossed = by_stage.total(), gpu.crossed / input_bytes(settings)
        largest = (f"{name}, {took / host:.0%}" for name, took in by_stage.most_common(2))
        figures = f"{on_cpu:.1f}", f"{host:.1f}", f"{host / on_cpu:.0%}", f"{crossed:.1f}"
        rows.append([f"`{task}`", *figures, "; ".join(largest)])
    print_table(f"Surveys of {GRID[0]} x {GRID[1]} x 500 samples", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        measured()
