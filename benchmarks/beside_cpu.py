"""Each task on the GPU beside the CPU: the seconds of a whole run, and how far the results differ.

Networks that are trained apart differ by more than rounding, so the GPU also applies the CPU's
checkpoint, and that result is the one compared.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import numpy as np
import scale
from timing import command_seconds, exit_code, print_table

import seisml

GRID, MOST_DIFFERENCE = (100, 100), 0.02


def difference(path):
    """Of a volume in `gpu` from that in `cpu`, as a share of its RMS."""
    cpu, gpu = (seisml.open_volume(file).read() for file in (path, "gpu" / path.relative_to("cpu")))
    return float(np.linalg.norm(gpu - cpu) / max(np.linalg.norm(cpu), 1e-30))


def measured(grid=GRID):
    scale.write_surveys(Path(), grid)
    rows, targets = [["Task", "CPU (s)", "GPU (s)", "Times the CPU", "Largest difference"]], {}
    for task in sys.argv[1:] or scale.TASKS:
        settings = f"task={task}", *scale.TASKS[task]
        cpu, gpu = (
            min(command_seconds("run", *settings, f"trainer={place}", out=place) for _ in range(2))
            for place in ("cpu", "gpu")
        )
        if Path("cpu/model.ckpt").exists():
            command_seconds(
                "infer", *settings, "checkpoint=cpu/model.ckpt", "trainer=gpu", out="gpu"
            )
        worst, name = max((difference(path), path.name) for path in Path("cpu").rglob("*.sgy"))
        figures = f"{cpu:.1f}", f"{gpu:.1f}", f"{cpu / gpu:.1f}", f"{worst:.1e} ({name})"
        rows.append([f"`{task}`", *figures])
        targets[f"`{task}` gives the CPU's result"] = worst < MOST_DIFFERENCE
    print_table(f"Surveys of {grid[0]} x {grid[1]} x 500 samples", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        held = measured()
    sys.exit(exit_code(held))
