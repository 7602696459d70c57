"""What the benchmarks share: fair timing on a busy machine, tables and targets."""

import os
import platform
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numba
import torch

DEVICE = torch.device("cuda" if torch.cuda.is_available() else "cpu")


def public_data(name: str) -> Path | None:
    """A file in the folder that SEISML_DATA names. Without that variable, None and a notice."""
    if "SEISML_DATA" not in os.environ:
        print(f"NOT MEASURED: the case that needs {name}. Set SEISML_DATA; see docs/testing.md.")
        return None
    return Path(os.environ["SEISML_DATA"], name)


def exit_code(targets: Mapping[str, bool]) -> int:
    """Names each target that does not hold."""
    missed = [name for name, holds in targets.items() if not holds]
    print("".join(f"\nMISSED: {name}" for name in missed))
    return int(bool(missed))


def prepare_pylops() -> None:
    os.environ["CUPY_PYLOPS"] = "0"  # the peer runs on the CPU, and CuPy may lack cuBLAS
    # Without this PyLops takes one thread. Numba refuses any count but the one that it has.
    os.environ["NUMBA_NUM_THREADS"] = str(numba.config.NUMBA_NUM_THREADS)


def median_seconds(
    jobs: Mapping[str, Callable[[], object]], rounds: int = 5, warm_up: bool = True
) -> dict[str, float]:
    """Warm times. The jobs take turns, so a slow spell of the machine falls on all of them."""
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds + warm_up):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            if DEVICE.type == "cuda":
                torch.cuda.synchronize()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(values[warm_up:]) for name, values in times.items()}


# A child starts with its parent's peak, so a small process in between does the measuring.
_MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def environment(code: Path | None) -> dict[str, str]:
    """For a process that takes seisml from the folder `code`, if one is given."""
    return dict(os.environ) | ({"PYTHONPATH": str(code)} if code else {})


def whole_run(folder: Path, *settings: str, code: Path | None = None) -> tuple[float, float]:
    """The peak resident megabytes and the wall seconds of `seisml run` in `folder`."""
    command = [sys.executable, "-m", "seisml", "run", "out=out", "overwrite=true", "progress=false"]
    start = time.perf_counter()
    peak = subprocess.check_output(
        [sys.executable, "-c", _MEASURE, *command, *settings], cwd=folder, env=environment(code)
    )
    return int(peak) / 1e6 * (1 if sys.platform == "darwin" else 1024), time.perf_counter() - start


@contextmanager
def threads(count: int) -> Iterator[None]:
    earlier = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(earlier)


@contextmanager
def silenced() -> Iterator[None]:
    """Hides what a peer's C code prints."""
    sys.stdout.flush()
    kept, nowhere = os.dup(1), os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, 1)
        os.close(kept)
        os.close(nowhere)


def print_table(title: str, rows: Sequence[Sequence[object]]) -> None:
    """Markdown; the first row is the heading."""
    place = f"{platform.machine()}, {torch.get_num_threads()} threads, {DEVICE.type}"
    print(f"\n{title} ({place})\n")
    for row in (rows[0], ["---"] * len(rows[0]), *rows[1:]):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
