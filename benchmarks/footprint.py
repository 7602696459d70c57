"""What the step `footprint` removes of known stripes, and its time beside `dip_median`'s."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from change import decibels
from timing import exit_code, median_seconds, print_table

import seisml
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy


def main(folder):
    earth = Earth((150, 150, 300), seed=23)
    i, j, t = np.ogrid[:150, :150, :300]
    pattern = (np.sin(1.3 * j) + np.sin(0.5 * i + 0.8 * j)) * (1.2 - t / 300)
    truth, striped = earth.image(), (1 + 0.12 * pattern) * earth.image(0.15 * pattern)
    path, results = write_segy(folder / "striped.sgy", striped), {}

    def run(step):
        quiet = {"overwrite": True, "progress": False, "pictures": False}
        results[step] = seisml.enhance(path, folder / step, steps=[step], **quiet)

    seconds = median_seconds({step: lambda s=step: run(s) for step in ("footprint", "dip_median")})
    rows = [["Step", "SNR (dB)", "Seconds"], ["None", f"{decibels(truth, striped):.1f}", ""]]
    for step, result in results.items():
        rows.append(
            [step, f"{decibels(truth, result.read('enhanced')):.1f}", f"{seconds[step]:.1f}"]
        )
    print_table("Stripes in two directions", rows)
    return {
        "footprint takes at most twice as long": seconds["footprint"] <= 2 * seconds["dip_median"]
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(exit_code(main(Path(scratch))))
