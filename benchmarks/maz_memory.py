"""Peak memory and speed of whole `maz` runs, beside a tiny run and a copy of the files."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_table

from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy

PIECE = (40, 50, 500)
# A child starts with its parent's peak, so a small process in between does the measuring.
MEASURE = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def run(folder: Path, memory: str) -> tuple[float, float, dict]:
    """Peak resident megabytes, wall seconds, and the run's metrics."""
    settings = ["task=maz", "inputs=az*.sgy", "out=out", "overwrite=true", "progress=false"]
    command = [sys.executable, "-m", "seisml", "run", *settings, f"memory={memory}"]
    start = time.perf_counter()
    peak = int(subprocess.check_output([sys.executable, "-c", MEASURE, *command], cwd=folder))
    megabytes = peak / 1e6 * (1 if sys.platform == "darwin" else 1024)
    metrics = json.loads((folder / "out/metrics.json").read_text())
    return megabytes, time.perf_counter() - start, metrics


def main(folder: Path) -> None:
    survey = azimuth_survey(Earth(PIECE))

    def write(inlines: int, crosslines: int) -> list[Path]:
        rows, columns = np.arange(inlines) % PIECE[0], np.arange(crosslines) % PIECE[1]
        pairs = zip(survey.names, survey.stacks, strict=True)
        return [write_segy(folder / f"{n}.sgy", s[rows][:, columns]) for n, s in pairs]

    write(8, 8)
    run(folder, "2GB")  # compiles the kernels
    libraries = run(folder, "2GB")[0]
    rows = [
        (
            "Inputs (MB)",
            "`memory=`",
            "Peak over a tiny run (MB)",
            "Million samples a second",
            "Times a copy",
        )
    ]
    for shape, budgets in (((64, 100), ["300MB"]), ((160, 200), ["300MB", "2GB"])):
        files = write(*shape)
        start = time.perf_counter()
        for file in files:
            with Path(shutil.copyfile(file, folder / "copy")).open("r+b") as copy:
                os.fsync(copy.fileno())
        copying, size = time.perf_counter() - start, sum(file.stat().st_size for file in files)
        for memory in budgets:
            peak, seconds, _ = run(folder, memory)
            rate = len(files) * shape[0] * shape[1] * PIECE[2] / seconds / 1e6
            rows.append(
                (
                    f"{size / 1e6:.0f}",
                    memory,
                    f"{peak - libraries:.0f}",
                    f"{rate:.2f}",
                    f"{seconds / copying:.0f}",
                )
            )
    print_table(f"Whole runs, start-up included; a tiny run peaks at {libraries:.0f} MB", rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
