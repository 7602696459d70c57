"""Runs the doctor, the `gpu` tests and the benchmarks on a real card, and writes them on one page.

A part that fails does not stop the others. The page holds what they print, and none of your data.
"""

import html
import subprocess
import sys
import time
from pathlib import Path

import torch

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "build/gpu.html"
PARTS = {
    "The doctor": ["-m", "seisml", "doctor"],
    "The tests marked gpu": ["-m", "pytest", "-q", "-m", "gpu", "--tb=short"],
    "Whole runs beside the CPU": ["benchmarks/beside_cpu.py"],
    "Kernels": ["benchmarks/kernels.py"],
    "Demultiple and smoothing": ["benchmarks/imaging.py"],
}


def section(title, arguments):
    """Its HTML, and whether it passed."""
    print(f"{title} ...", flush=True)
    start, command = time.perf_counter(), [sys.executable, *arguments]
    done = subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    printed = done.stdout.decode(errors="replace").replace(str(Path.home()), "~")
    verdict = f"FAILED with status {done.returncode}" if done.returncode else "passed"
    heading = f"{title}: {verdict}, in {time.perf_counter() - start:.0f} s"
    return f"<h2>{heading}</h2><pre>{html.escape(printed)}</pre>", not done.returncode


def main(parts=PARTS, page=PAGE):
    """Without a card the tests would only skip, so the page then holds only the doctor."""
    has_card = torch.cuda.is_available()
    name = html.escape(torch.cuda.get_device_name()) if has_card else "no GPU that torch can use"
    text, results = f'<!doctype html><meta charset="utf-8"><h1>seisml on {name}</h1>', [has_card]
    page.parent.mkdir(exist_ok=True)
    for title, arguments in list(parts.items())[: None if has_card else 1]:
        part, has_passed = section(title, arguments)
        text, results = text + part, [*results, has_passed]
        page.write_text(text, encoding="utf-8")  # so that an interrupted run leaves a page too
    print(f"{'All passed' if all(results) else 'FAILED'} on {name}. Please send us {page}.")
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
