"""What the benchmarks share: fair timing on a busy machine, tables and targets."""

import os
import platform
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numba
import torch

from seisml.cli import main

RELEASE = "6c8bb6c"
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


class WholeRun(NamedTuple):
    """The peaks of resident megabytes and of bytes of scratch, and the bytes read and written."""

    seconds: float
    peak: float
    scratch: float
    traffic: float


def command_seconds(verb: str, *settings: str, out: str = "out") -> float:
    """Of the command in this process, where the libraries are loaded already."""
    start = time.perf_counter()
    if main([verb, *settings, f"out={out}", "overwrite=true", "progress=false"]):
        raise RuntimeError(f"{settings} failed")
    return time.perf_counter() - start


def installed(folder: Path, commit: str) -> Path:
    archive, target = folder / f"{commit}.tar", folder / commit
    checkout = Path(__file__).parents[1]
    subprocess.run(["git", "archive", "-o", archive, commit], cwd=checkout, check=True)
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
    subprocess.run([*pip, "--target", target, archive], check=True)
    return target


def environment(code: Path | None) -> dict[str, str]:
    """For a process that takes seisml from the folder `code`, if one is given."""
    return dict(os.environ) | ({"PYTHONPATH": str(code)} if code else {})


def whole_run(
    folder: Path, *settings: str, code: Path | None = None, out: str = "out", **variables: str
) -> WholeRun:
    """Of `seisml run` in `folder`, with more environment `variables`."""
    (folder / "scratch").mkdir(exist_ok=True)
    shutil.rmtree(folder / out, ignore_errors=True)
    command = [sys.executable, "-m", "seisml", "run", f"out={out}", "scratch=scratch", *settings]
    measured = [sys.executable, Path(__file__).with_name("measured.py"), *command, "progress=false"]
    start = time.perf_counter()
    printed = subprocess.check_output(measured, cwd=folder, env=environment(code) | variables)
    return WholeRun(time.perf_counter() - start, *map(float, printed.split()))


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
