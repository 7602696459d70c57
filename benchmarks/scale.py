"""Memory and time of each task at one size and at ten times that, from start-up to the report.

With `--large`, `maz` instead runs once on five stacks of over 1 GB each, which needs 30 GB of disk.
"""

import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import print_table, whole_run

import seisml
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import image_gathers
from seisml.synthetic.timelapse import time_lapse_survey

EARTH, MEMORY, MAZ_TARGET = Earth((40, 50, 500)), "memory=300MB", 5.0
OFFSETS = list(range(200, 3400, 200))
WINDOW = "window.top=100", "window.base=1400"
TASKS = {
    "maz": ("inputs=az*.sgy",),
    "merge": ("inputs=[az000.sgy,az036.sgy,az072.sgy]",),
    "enhance": ("inputs=az000.sgy", "steps=[dip_median,smooth,q]", "q.value=200"),
    "demultiple": ("inputs=gathers.sgy", "radon.moveout=[-40,160]", "radon.cut=40"),
    "equalize": ("base=base.sgy", "monitor=monitor.sgy", *WINDOW),
    "offsets": ("inputs=[base.sgy,monitor.sgy]", "target=base.sgy", *WINDOW),
    "facies": ("inputs=az000.sgy", "window.top=800", "window.length=40", "subcube=[3,3]"),
}


def repeated(path, piece, shape, **options):
    """Writes `piece` over and over, as a survey of `shape` traces."""
    rows, columns = (np.arange(n) % m for n, m in zip(shape, piece.shape, strict=False))
    write_segy(path, piece.astype(np.float32)[rows[:, None], columns], **options)
    return path


def copying_seconds(files):
    start = time.perf_counter()
    for file in files:
        with Path(shutil.copyfile(file, file.with_name("copy"))).open("r+b") as copy:
            os.fsync(copy.fileno())
    return time.perf_counter() - start


def maz_speed(files, seconds):
    volume = seisml.open_volume(files[0])
    rate = len(files) * volume.live.size * len(volume.samples) / seconds / 1e6
    size, copies = (
        sum(file.stat().st_size for file in files) / 1e9,
        seconds / copying_seconds(files),
    )
    heading = ["Inputs (GB)", "Million input samples a second", "Times a copy"]
    print_table("A whole maz run", [heading, [f"{size:.2f}", f"{rate:.2f}", f"{copies:.0f}"]])
    return rate


def each_task(folder):
    survey, repeat, results = azimuth_survey(EARTH), time_lapse_survey(EARTH), {}
    gathers = image_gathers(EARTH.image()[:10, :10], OFFSETS, 0, 25)
    for shape in ((50, 80), (200, 200)):
        named = zip(survey.names, survey.stacks, strict=True)
        stacks = [repeated(folder / f"{name}.sgy", stack, shape) for name, stack in named]
        for name in ("base", "monitor"):
            repeated(folder / f"{name}.sgy", getattr(repeat, name), shape)
        repeated(folder / "gathers.sgy", gathers, (shape[0] // 5, shape[1] // 4), offsets=OFFSETS)
        for task, settings in TASKS.items():
            results.setdefault(task, []).extend(
                whole_run(folder, f"task={task}", MEMORY, *settings)
            )
    rows = [["Task", "Peak (MB)", "At ten times", "Seconds", "At ten times"]]
    rows += [[task, *(f"{own[k]:.0f}" for k in (0, 2, 1, 3))] for task, own in results.items()]
    print_table(f"Whole runs with {MEMORY}", rows)
    flat = all(own[2] < 1.25 * own[0] and own[3] < 12 * own[1] for own in results.values())
    return maz_speed(stacks, whole_run(folder, "task=maz", *TASKS["maz"])[1]) >= MAZ_TARGET and flat


def large(folder):
    survey = azimuth_survey(EARTH)
    named = zip(survey.names, survey.stacks, strict=True)
    stacks = [repeated(folder / f"{name}.sgy", stack, (640, 700)) for name, stack in named]
    peak, seconds = whole_run(folder, "task=maz", *TASKS["maz"], "memory=2GB")
    print_table("With memory=2GB", [["Peak (MB)", "Seconds"], [f"{peak:.0f}", f"{seconds:.0f}"]])
    maz_speed(stacks, seconds)
    return True


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not (large if "--large" in sys.argv else each_task)(Path(scratch)))
