"""The speed targets in one table. Whole runs are set beside the release 6c8bb6c, which is
installed from this checkout's history.

`--quick` takes a third of the time, and leaves out the rows that it names.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dip_median
import numpy as np
import scale
from timing import RELEASE, environment, exit_code, installed, print_table, whole_run

import seisml
from seisml.engine.allocator import keep_freed_memory
from seisml.io.converting import convert
from seisml.kernels.cpu.jit import FEATURES
from seisml.runtime.budget import library_bytes
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import true_snr_db

FACIES = "task=facies", "window.top=20", "window.length=22", "subcube=[7,7]", "memory=1GB"
MAZ, TINY = ("task=maz", "inputs=az*.sgy"), ("task=maz", "inputs=tiny_*.sgy")
CLASSICAL, BUDGET = "preset=classical", 300
READ = """import sys, timeit, seisml
print(min(timeit.repeat(lambda: seisml.open_volume(sys.argv[1]).read(), number=1, repeat=15)))"""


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


class Targets:
    def __init__(self):
        self.rows, self.held = [["Work", "Ours", "Beside", "Ratio", "Target"]], {}

    def at_most(self, name, ours, other, target):
        self._note(name, ours, other, f"At most {target:g}", ours <= target * other)

    def at_least(self, name, ours, other, target):
        self._note(name, ours, other, f"At least {target:g}", ours >= target * other)

    def not_measured(self, name, reason):
        self.rows.append([name, "NOT MEASURED", reason, "", ""])

    def _note(self, name, ours, other, target, holds):
        self.rows.append([name, f"{ours:.4g}", f"{other:.4g}", f"{ours / other:.2f}", target])
        self.held[f"{name}: {target.lower()}"] = holds
        print(*self.rows[-1], sep=" | ", file=sys.stderr, flush=True)


def first_runs(folder, release, targets):
    """Returns the seconds of a warm tiny run. The caches then serve all later runs."""
    os.environ["NUMBA_CACHE_DIR"] = str(folder / "cache")
    (theirs, warm), (ours, alone) = (
        [whole_run(folder, *TINY, code=code).seconds for _ in range(2)] for code in (release, None)
    )
    targets.at_most(
        "Extra seconds of a first run, beside the release's", ours - alone, theirs - warm, 1.2
    )
    return alone


def sharing(folder, alone, targets):
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda out: whole_run(folder, *TINY, out=out).seconds, ("a", "b")))
    targets.at_most("Seconds of two small runs at once, beside one alone", max(both), alone, 2.2)
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as busy:
        try:
            beside = whole_run(folder, *TINY).seconds
        finally:
            busy.kill()
    targets.at_most("Seconds of one beside a busy core", beside, alone, 1.7)


def beside_release(folder, release, settings, rounds=1, score=lambda: 0):
    """Our run of the median time with the mean `score`, and the release's.

    They take turns, and each round has its own seed.
    """
    runs = [
        [(whole_run(folder, *settings, f"seed={seed}", code=c), score()) for c in (release, None)]
        for seed in range(rounds)
    ]
    theirs, ours = (
        (sorted(side)[rounds // 2][0], np.mean([value for _, value in side]))
        for side in zip(*runs, strict=True)
    )
    return ours, theirs


def maz(folder, release, targets, quick):
    files, runs = sorted(folder.glob("az*.sgy")), {}
    size = sum(file.stat().st_size for file in files)
    truth = seisml.open_volume(folder / "truth.sgy").read()

    def snr_db():
        return true_snr_db(truth, seisml.open_volume(folder / "out/stack.sgy").read())

    for name, more, target in (("`maz preset=classical`", [CLASSICAL], 1.25), ("`maz`", [], 0.65)):
        rounds = 1 if quick and not more else 3
        (ours, our_db), (theirs, their_db) = beside_release(
            folder, release, (*MAZ, *more), rounds, snr_db
        )
        runs[name] = ours, scale.longest_stage(folder)
        targets.at_most(f"Seconds of {name}, beside the release's", ours[0], theirs[0], target)
        if not more:
            targets.at_least(f"SNR of {name} in dB, beside the release's", our_db, their_db, 1)
        if quick and not more:
            targets.not_measured(f"Scratch and traffic of {name}", "--quick")
            continue
        tight = whole_run(folder, *MAZ, *more, "memory=600MB")
        for what, most in (("scratch", 0.9), ("traffic", 8)):
            row = f"GB of {what} of {name} at `memory=600MB`, beside its inputs"
            targets.at_most(row, getattr(tight, what) / 1e9, size / 1e9, most)
    scale.speeds(folder, files, runs)
    return runs["`maz`"][0].seconds


def from_mdio(folder, from_segy, targets):
    for file in sorted(folder.glob("az*.sgy")):
        convert(seisml.open_volume(file), file.with_suffix(".mdio"))
    seconds = whole_run(folder, "task=maz", "inputs=az*.mdio").seconds
    targets.at_most("Seconds of `maz` from MDIO, beside SEG-Y", seconds, from_segy, 1.2)


def unchanged_pair(folder, release, targets):
    pair = "task=equalize", "base=az000.sgy", "monitor=az036.sgy", *scale.WINDOW
    (ours, _), (theirs, _) = beside_release(folder, release, pair)
    name = "Seconds of `equalize` on an unchanged pair, beside the release's"
    targets.at_most(name, ours.seconds, theirs.seconds, 0.7)


def unused_network(folder, targets):
    """The network is still tried, as in any run where it turns out not to help."""
    merge = "task=merge", *scale.TASKS["merge"]
    seconds = [whole_run(folder, *merge, more).seconds for more in ("stack.trust=0", CLASSICAL) * 2]
    name = "Seconds of `merge` whose network is not applied, beside `preset=classical`"
    targets.at_most(name, min(seconds[::2]), min(seconds[1::2]), 1.1)


def budgets(folder, targets, quick):
    """The peak may be that of the libraries and the budget, and the run must not warn of more."""
    for task in ("merge", "equalize")[: 1 if quick else 2]:
        peak = whole_run(folder, f"task={task}", *scale.TASKS[task], f"memory={BUDGET}MB").peak
        warnings = json.loads((folder / "out/metrics.json").read_bytes())["warnings"]
        name = f"Peak MB of `{task}` at `memory={BUDGET}MB`"
        targets.at_most(
            f"{name}, beside that and the libraries'", peak, BUDGET + library_bytes() / 1e6, 1
        )
        targets.held[f"`{task}` needs no larger tile"] = not any("memory=" in w for w in warnings)
    if quick:
        targets.not_measured(f"Peak MB of `equalize` at `memory={BUDGET}MB`", "--quick")


def without_avx512(targets):
    name = "Seconds of the kernel that loses most on AVX2 alone"
    if "+avx512f" not in FEATURES:
        targets.not_measured(name, "no AVX-512 here")
        return
    wide, narrow = (
        kernel_seconds(),
        kernel_seconds(NUMBA_CPU_NAME="haswell", NUMBA_CPU_FEATURES="+avx2,+fma"),
    )
    worst = max(wide, key=lambda kernel: narrow[kernel] / wide[kernel])
    targets.at_most(f"{name}: {worst}", narrow[worst], wide[worst], 2)


def kernel_seconds(**variables):
    command = [sys.executable, Path(__file__).with_name("kernels.py"), "--seconds"]
    return json.loads(subprocess.check_output(command, env=os.environ | variables))


def reading(folder, release, targets):
    command = [sys.executable, "-c", READ, "az000.sgy"]
    times = [
        float(subprocess.check_output(command, cwd=folder, env=environment(code)))
        for code in (None, release) * 2
    ]
    targets.at_most(
        "Seconds to read a stack, beside the release's", min(times[::2]), min(times[1::2]), 1.1
    )


def facies(folder, release, targets):
    million_traces(folder)
    seconds = []
    for code in (None, release):
        whole_run(folder, *FACIES, "inputs=tiny_az000.sgy", code=code)  # compiles its kernels
        seconds.append(whole_run(folder, *FACIES, "inputs=a.sgy", code=code).seconds)
    targets.at_most(
        "Seconds of `facies` on a million sub-cubes, beside the release's", *seconds, 1.25
    )


def main(folder, quick):
    release, targets = installed(folder, RELEASE), Targets()
    scale.write_surveys(folder, (200, 200))
    scale.write_stacks(folder, (20, 20), "tiny_", 100)
    sharing(folder, first_runs(folder, release, targets), targets)
    from_segy = maz(folder, release, targets, quick)
    budgets(folder, targets, quick)
    reading(folder, release, targets)
    if not quick:
        from_mdio(folder, from_segy, targets)
        unchanged_pair(folder, release, targets)
        unused_network(folder, targets)
        facies(folder, release, targets)
    for task, (small, large) in scale.each_task(
        folder, ["enhance"] if quick else scale.TASKS
    ).items():
        targets.at_most(f"Peak MB of `{task}` at ten times the size", large.peak, small.peak, 1.25)
        targets.held[f"`{task}` takes at most 12 times as long there"] = (
            large.seconds < 12 * small.seconds
        )
    if quick:
        targets.not_measured(
            "The other tasks at ten times the size, MDIO, `equalize`, `merge` and `facies`",
            "--quick",
        )
    ours, theirs, is_as_good = dip_median.contest(rounds=1 if quick else 3)
    targets.at_least(
        "Million samples a second of dips plus median, beside pyseistr's", ours, theirs, 300
    )
    targets.held["the steered median scores as well as pyseistr's"] = is_as_good
    without_avx512(targets)
    print_table("Speed targets", targets.rows)
    return targets.held


if __name__ == "__main__":
    keep_freed_memory()  # as the command does; it serves the peers too
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(main(Path(scratch), "--quick" in sys.argv)))
