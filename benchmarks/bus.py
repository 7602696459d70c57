"""What bounds a GPU's gain on each task: the time that stays on the host, and the bytes on the bus.

Each task runs warm on the CPU, and then on the emulated device of the tests. A timer samples that
second run, and counts as the host's whatever is outside torch and the kernels. It needs g++.
"""

import collections
import contextlib
import signal
import sys
import tempfile
import time
import traceback
from pathlib import Path

import scale
from timing import command_seconds, print_table

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from emulation import Gpu, emulated

GRID = 50, 80


def place_of(frame):
    """The package of seisml that a sample is charged to, or None for the device."""
    modules = [caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame)]
    if any(name.startswith(("emulation.tensors", "emulation.kernels")) for name in modules):
        return None
    ours = next((name for name in modules if name.startswith("seisml.")), "seisml.other")
    return ours.split(".")[1]


def on_the_device(settings):
    """The device, and the host's seconds in each package."""
    by_package, last = collections.Counter(), time.perf_counter()

    def sample(_, frame):
        nonlocal last
        by_package[place_of(frame)] += time.perf_counter() - last
        last = time.perf_counter()

    signal.signal(signal.SIGALRM, sample)
    with emulated(Gpu()) as gpu:
        signal.setitimer(signal.ITIMER_REAL, 0.01, 0.01)
        command_seconds("run", *settings)
        signal.setitimer(signal.ITIMER_REAL, 0)
    del by_package[None]
    return gpu, by_package


def input_bytes(settings):
    names = ",".join(setting.partition("=")[2].strip("[]") for setting in settings).split(",")
    files = {file for name in names if name.endswith(".sgy") for file in Path().glob(name)}
    return sum(file.stat().st_size for file in files)


def measured():
    scale.write_surveys(Path(), GRID)
    rows = [["Task", "CPU (s)", "Host (s)", "Host's share", "Bus, in inputs", "Most of the host's"]]
    for task in sys.argv[1:] or scale.TASKS:
        # The change network's examples would take the emulated kernels a quarter of an hour.
        lighter = ["change.method=classical"] * (task == "equalize")
        settings = f"task={task}", *scale.TASKS[task], *lighter
        on_cpu = min(command_seconds("run", *settings, "trainer=cpu") for _ in range(2))
        gpu, by_package = on_the_device(settings)
        host, crossed = by_package.total(), gpu.crossed / input_bytes(settings)
        largest = (f"`{name}`, {took / host:.0%}" for name, took in by_package.most_common(2))
        figures = f"{on_cpu:.1f}", f"{host:.1f}", f"{host / on_cpu:.0%}", f"{crossed:.1f}"
        rows.append([f"`{task}`", *figures, "; ".join(largest)])
    print_table(f"Surveys of {GRID[0]} x {GRID[1]} x 500 samples", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        measured()
