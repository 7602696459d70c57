"""Whole runs and reading, beside the release c54cc82, from this checkout's history."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scale import EARTH, longest_stage, repeated
from timing import environment, exit_code, print_table, whole_run

from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.files import write_segy

RELEASE = "c54cc82"
FACIES = "task=facies", "window.top=20", "window.length=22", "subcube=[7,7]", "memory=1GB"
MILLION = *FACIES, "inputs=a.sgy"
READ = """import sys, timeit, seisml
print(min(timeit.repeat(lambda: seisml.open_volume(sys.argv[1]).read(), number=1, repeat=15)))"""


def installed(folder: Path) -> Path:
    archive, target = folder / "release.tar", folder / "release"
    subprocess.run(
        ["git", "archive", "-o", archive, RELEASE], cwd=Path(__file__).parents[1], check=True
    )
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--target",
        target,
        archive,
    ]
    subprocess.run(pip, check=True)
    return target


def million_traces(folder: Path) -> None:
    piece = facies_survey((100, 100, 32)).volume.astype(np.float32)
    rows = np.fromfile(write_segy(folder / "a.sgy", piece, interval=2), np.uint8)
    traces = np.tile(rows[3600:].reshape(100, 100, -1), (10, 10, 1))
    lines = np.moveaxis(np.indices((1000, 1000)), 0, -1)
    traces[..., 180:196] = (
        np.concatenate([2500 * lines + 10**7, lines + 1], axis=-1)
        .astype(">i4", order="C")
        .view(np.uint8)
    )
    (folder / "a.sgy").write_bytes(rows[:3600].tobytes() + traces.tobytes())


def contests(folder: Path) -> dict[str, bool]:
    release, survey = installed(folder), azimuth_survey(EARTH)
    for name, stack in zip(survey.names, survey.stacks, strict=True):
        repeated(folder / f"{name}.sgy", stack, (200, 200))
        repeated(folder / f"small_{name}.sgy", stack[..., :100], (20, 20))
    for code in (release, None):  # so that nothing is compiled in a timed run
        whole_run(folder, "task=maz", "inputs=small_*.sgy", code=code)
        whole_run(folder, *FACIES, f"inputs=small_{survey.names[0]}.sgy", code=code)
    maz = "task=maz", "inputs=az*.sgy"
    theirs = whole_run(folder, *maz, code=release)
    million_traces(folder)
    works = {
        "`maz preset=classical`": ((*maz, "preset=classical"), theirs, 0.67),
        "`maz`, default": (maz, theirs, 4),
        "`facies`, a million sub-cubes": (MILLION, whole_run(folder, *MILLION, code=release), 1.5),
    }
    rows = [["Work", "Seconds", "The release's", "Ratio", "Target", "Peak (MB)", "Longest stage"]]
    targets = {}

    def note(name: str, ours: float, other: float, target: float, *more: str) -> None:
        rows.append(
            [name, f"{ours:.3g}", f"{other:.3g}", f"{ours / other:.2f}", f"{target:g}", *more]
        )
        targets[f"{name} takes at most {target:g} of the release's time"] = ours <= target * other

    for name, (settings, (_, other), target) in works.items():
        peak, seconds = whole_run(folder, *settings)
        note(name, seconds, other, target, f"{peak:.0f}", longest_stage(folder))
    command = [sys.executable, "-c", READ, f"{survey.names[0]}.sgy"]
    times = [
        float(subprocess.check_output(command, cwd=folder, env=environment(code)))
        for code in (None, release) * 2
    ]
    note("Reading SEG-Y", min(times[::2]), min(times[1::2]), 1.1, "", "")
    print_table(f"Beside {RELEASE}", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(contests(Path(scratch))))
