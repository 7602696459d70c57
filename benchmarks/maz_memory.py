"""Peak memory and speed of whole `maz` runs, beside a tiny run and a copy of the files."""

import os
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_table, whole_run

from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy

PIECE = (40, 50, 500)


def run(folder: Path, memory: str) -> tuple[float, float]:
    return whole_run(folder, "task=maz", "inputs=az*.sgy", f"memory={memory}")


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
            peak, seconds = run(folder, memory)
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
