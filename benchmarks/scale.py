"""Surveys of any size for the whole runs of `speed.py`, and `maz` on five stacks of 1 GB.

That needs 15 GB in the temporary folder. `--tiny` and `--large` pick among the parts, and
`--classical` leaves out the default.
"""

import json
import os
import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import torch
from timing import exit_code, print_table, whole_run

import seisml
from seisml.engine.stores import flush
from seisml.runtime.budget import library_bytes
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import image_gathers
from seisml.synthetic.timelapse import time_lapse_survey

EARTH, MEMORY, MAZ_TARGET = Earth((40, 50, 500)), "memory=500MB", 5.0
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


def write_stacks(folder, shape, prefix="", samples=None):
    survey = azimuth_survey(EARTH)
    named = zip(survey.names, survey.stacks, strict=True)
    return [repeated(folder / f"{prefix}{n}.sgy", own[..., :samples], shape) for n, own in named]


def write_surveys(folder, shape):
    """The inputs of all `TASKS`, and the truth of the stacks."""
    write_stacks(folder, shape)
    repeated(folder / "truth.sgy", EARTH.image(), shape)
    repeat, gathers = (
        time_lapse_survey(EARTH),
        image_gathers(EARTH.image()[:10, :10], OFFSETS, 0, 25),
    )
    for name in ("base", "monitor"):
        repeated(folder / f"{name}.sgy", getattr(repeat, name), shape)
    repeated(folder / "gathers.sgy", gathers, (shape[0] // 5, shape[1] // 4), offsets=OFFSETS)


def evict(files):
    """From the page cache."""
    for path in files:
        flush(path)
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def copying_seconds(files):
    start = time.perf_counter()
    for file in files:
        flush(shutil.copyfile(file, file.with_suffix(".copy")))
    seconds = time.perf_counter() - start
    for file in files:
        file.with_suffix(".copy").unlink()
    return seconds


def longest_stage(folder):
    """Of the last run: its name, and its share of the time in all stages."""
    seconds = json.loads((folder / "out/metrics.json").read_text(encoding="utf-8"))["seconds"]
    del seconds["total"]
    name = max(seconds, key=seconds.get)
    return f"{name}, {seconds[name] / sum(seconds.values()):.0%}"


def speeds(folder, files, runs):
    """Prints `runs` of maz, and one from the disk. Returns the least million samples a second."""
    volume, size = seisml.open_volume(files[0]), sum(file.stat().st_size for file in files)
    samples = len(files) * volume.live.size * len(volume.samples) / 1e6
    copies = dict.fromkeys(runs, copying_seconds(files))
    if hasattr(os, "posix_fadvise"):
        name = "`maz preset=classical`, out of the page cache"
        evict(files)
        runs = runs | {
            name: (
                whole_run(folder, "task=maz", *TASKS["maz"], "preset=classical"),
                longest_stage(folder),
            )
        }
        evict(files)
        copies[name] = copying_seconds(files)
    rows = [
        [
            "Run",
            "Seconds",
            "Million samples a second",
            "Times a copy",
            "Peak (MB)",
            "Scratch",
            "Traffic",
            "Longest stage",
        ]
    ]
    for name, (run, stage) in runs.items():
        speed = (
            f"{run.seconds:.0f}",
            f"{samples / run.seconds:.1f}",
            f"{run.seconds / copies[name]:.0f}",
        )
        disk = (f"{own / size:.1f}" for own in (run.scratch, run.traffic))
        rows.append([name, *speed, f"{run.peak:.0f}", *disk, stage])
    print_table(f"Inputs of {size / 1e9:.2f} GB", rows)
    return samples / max(run.seconds for run, _ in runs.values())


def each_task(folder, tasks):
    """Each one's run on 50 x 80 traces, and on the survey of ten times that in `folder`."""
    (small := folder / "small").mkdir()
    write_surveys(small, (50, 80))
    return {
        task: [whole_run(own, f"task={task}", MEMORY, *TASKS[task]) for own in (small, folder)]
        for task in tasks
    }


def libraries(folder):
    """A tiny run, beside what `memory=auto` allows for."""
    stacks = azimuth_survey(Earth((24, 28, 96))).stacks
    for number, stack in enumerate(stacks):
        write_segy(folder / f"az{number}.sgy", stack)
    whole_run(folder, "task=maz", *TASKS["maz"])  # so that nothing is compiled in the next
    peak, allowed = (
        whole_run(folder, "task=maz", *TASKS["maz"], "memory=20MB").peak,
        library_bytes() / 1e6,
    )
    rows = [
        ["torch", "Peak (MB)", "Allowed for"],
        [torch.__version__, f"{peak:.0f}", f"{allowed:.0f}"],
    ]
    print_table("A tiny maz run with memory=20MB", rows)
    return {"the libraries take no more than is allowed for": peak <= allowed + 20}


def large(folder):
    stacks, runs = write_stacks(folder, (640, 700)), {}
    presets = {"`maz preset=classical`": ["preset=classical"], "`maz`": []}
    for name, more in [*presets.items()][: 1 if "--classical" in sys.argv else 2]:
        runs[name] = whole_run(folder, "task=maz", *TASKS["maz"], *more), longest_stage(folder)
    rate = speeds(folder, stacks, runs)
    return {f"maz does {MAZ_TARGET:g} million samples a second": rate >= MAZ_TARGET}


if __name__ == "__main__":
    parts, held = {"--tiny": libraries, "--large": large}, {}
    for flag in [flag for flag in parts if flag in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            held |= parts[flag](Path(scratch))
    sys.exit(exit_code(held))
