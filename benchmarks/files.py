"""Reading and writing beside segyio and NumPy. Fails if reading is slower than segyio's, or
writing under 4 times as fast. Files are in the page cache, so this measures the code alone."""

import sys
import tempfile
import types
from pathlib import Path

import numpy as np
import segyio
from timing import median_seconds, print_table

import seisml
from seisml.io.geometry.axis import Axis
from seisml.io.geometry.grid import EVERYWHERE, Grid, Lines
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.writer import SegyWriter
from seisml.synthetic.files import write_segy

SHAPE, PICKS = (150, 200, 1000), (2000, 2500)


def copy_with_segyio(source: Path, target: Path, values: np.ndarray, code: int) -> None:
    with segyio.open(str(source)) as original:
        spec = segyio.tools.metadata(original)
        spec.format = code
        with segyio.create(str(target), spec) as copy:
            copy.text[0], copy.bin = original.text[0], original.bin
            copy.bin.update(format=code)
            for number, trace in enumerate(values.reshape(-1, SHAPE[2])):
                copy.header[number], copy.trace[number] = original.header[number], trace


def copy_with_seisml(source: Path, target: Path, values: np.ndarray) -> None:
    survey = Survey([seisml.open_volume(source)])
    target.unlink(missing_ok=True)
    SegyWriter(target, OutputTraces(survey, [[survey.plane(survey.volumes[0])]]), "").write(
        EVERYWHERE, values
    )


def main(folder: Path) -> int:
    values = np.random.default_rng(0).standard_normal(SHAPE, np.float32)
    ieee, ibm, out, top = (folder / name for name in ("ieee.sgy", "ibm.sgy", "out.sgy", "top.txt"))
    write_segy(ieee, values)
    copy_with_segyio(ieee, ibm, values.copy(), 1)
    top.write_text("".join(f"{i} {j} {1000 + i / 7 + j / 9:.3f}\n" for i, j in np.ndindex(PICKS)))
    grid = Grid(Lines(0, 1, PICKS[0]), Lines(0, 1, PICKS[1]))
    wide = types.SimpleNamespace(grid=grid, geometry=None, axis=Axis(0, 4, 1000))

    cube = "`segyio.tools.cube`"
    contests = [
        (
            "Open and read IEEE",
            cube,
            1,
            lambda: seisml.open_volume(ieee).read(),
            lambda: segyio.tools.cube(str(ieee)),
        ),
        (
            "Open and read IBM",
            cube,
            1,
            lambda: seisml.open_volume(ibm).read(),
            lambda: segyio.tools.cube(str(ibm)),
        ),
        (
            "Write with headers",
            "segyio's loop",
            4,
            lambda: copy_with_seisml(ieee, out, values),
            lambda: copy_with_segyio(ieee, out, values, 5),
        ),
        (
            "Read and grid 5 million picks",
            "`numpy.loadtxt` alone",
            0,
            lambda: seisml.read_horizon(top, wide),
            lambda: np.loadtxt(top),
        ),
    ]
    rows, short = [("Work", "Seconds", "Peer", "Its seconds", "Times the peer's speed")], False
    for name, peer, target, ours, theirs in contests:
        mine, other = median_seconds({"ours": ours, "theirs": theirs}, rounds=3).values()
        rows.append((name, f"{mine:.2f}", peer, f"{other:.2f}", f"{other / mine:.1f}"))
        short |= other / mine < target
    print_table(f"Files of {SHAPE} samples", rows)
    return int(short)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
