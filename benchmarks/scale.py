"""Memory and time of each task at one size and at ten times that, from start-up to the report.

Then `maz` runs on five stacks of 1 GB, which needs 25 GB in the temporary folder. `--tiny`,
`--small` and `--large` pick among the parts.
"""

import json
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
        flush(shutil.copyfile(file, file.with_suffix(".copy")))
    return time.perf_counter() - start


def longest_stage(folder):
    """Of the last run: its name, and its share of the time in all stages."""
    seconds = json.loads((folder / "out/metrics.json").read_text(encoding="utf-8"))["seconds"]
    del seconds["total"]
    name = max(seconds, key=seconds.get)
    return f"{name}, {seconds[name] / sum(seconds.values()):.0%}"


def maz_speed(files, seconds):
    volume = seisml.open_volume(files[0])
    rate = len(files) * volume.live.size * len(volume.samples) / seconds / 1e6
    size = sum(file.stat().st_size for file in files) / 1e9
    copies = seconds / copying_seconds(files)
    heading = ["Inputs (GB)", "Million input samples a second", "Times a copy"]
    print_table("A whole maz run", [heading, [f"{size:.2f}", f"{rate:.2f}", f"{copies:.0f}"]])
    return rate


def each_task(folder):
    survey, repeat, results = azimuth_survey(EARTH), time_lapse_survey(EARTH), {}
    longest = {}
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
            longest[task] = longest_stage(folder)
    rows = [["Task", "Peak (MB)", "At ten times", "Seconds", "At ten times", "Longest stage"]]
    for task, own in results.items():
        rows.append([task, *(f"{own[k]:.0f}" for k in (0, 2, 1, 3)), longest[task]])
    print_table(f"Whole runs with {MEMORY}", rows)
    rate = maz_speed(stacks, whole_run(folder, "task=maz", *TASKS["maz"])[1])
    scales = all(own[2] < 1.25 * own[0] and own[3] < 12 * own[1] for own in results.values())
    return {
        "ten times the size takes 1.25 times the memory and 12 times the time": scales,
        f"maz does {MAZ_TARGET:g} million samples a second on the small survey": rate >= MAZ_TARGET,
    }


def libraries(folder):
    """A tiny run, beside what `memory=auto` allows for."""
    stacks = azimuth_survey(Earth((24, 28, 96))).stacks
    for number, stack in enumerate(stacks):
        write_segy(folder / f"az{number}.sgy", stack)
    whole_run(folder, "task=maz", *TASKS["maz"])  # so that nothing is compiled in the next
    peak, allowed = (
        whole_run(folder, "task=maz", *TASKS["maz"], "memory=20MB")[0],
        library_bytes() / 1e6,
    )
    rows = [
        ["torch", "Peak (MB)", "Allowed for"],
        [torch.__version__, f"{peak:.0f}", f"{allowed:.0f}"],
    ]
    print_table("A tiny maz run with memory=20MB", rows)
    return {"the libraries take no more than is allowed for": peak <= allowed + 20}


def large(folder):
    survey = azimuth_survey(EARTH)
    named = zip(survey.names, survey.stacks, strict=True)
    stacks = [repeated(folder / f"{name}.sgy", stack, (640, 700)) for name, stack in named]
    for stack in stacks:
        flush(stack)
    peak, seconds = whole_run(folder, "task=maz", *TASKS["maz"], "memory=2GB")
    row = [f"{peak:.0f}", f"{seconds:.0f}", longest_stage(folder)]
    print_table("With memory=2GB", [["Peak (MB)", "Seconds", "Longest stage"], row])
    rate = maz_speed(stacks, seconds)
    return {
        f"maz does {MAZ_TARGET:g} million samples a second on the large one": rate >= MAZ_TARGET
    }


if __name__ == "__main__":
    parts, held = {"--tiny": libraries, "--small": each_task, "--large": large}, {}
    for flag in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            held |= parts[flag](Path(scratch))
    sys.exit(exit_code(held))
