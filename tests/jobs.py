"""A small job with a ragged outline for each task, and the comparison of two of its runs."""

import numpy as np
import pytest

import seisml
from seisml.api import perform
from seisml.io.surfaces.maps import write_charisma
from seisml.runtime.config import Request
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.files import write_segy
from seisml.synthetic.gathers import image_gathers
from seisml.synthetic.timelapse import angle_stacks, time_lapse_survey

TASKS = "maz", "merge", "enhance", "demultiple", "equalize", "offsets", "facies"
EARTH = Earth((14, 26, 110), seed=5)


def job(task, folder):
    """Writes the inputs into `folder`, and returns the settings as plain values."""
    folder.mkdir(exist_ok=True)

    def written(name, volume, **options):
        i, j = np.indices(volume.shape[:2])
        volume = volume.copy()
        volume[i + j < 5] = volume[i - j > 8, ..., :15] = 0
        return str(write_segy(folder / f"{name}.sgy", volume, **options))

    stacks = azimuth_survey(EARTH, count=3, shift=0.1).stacks
    settings = {"task": task, "progress": False, "pictures": False}
    matching = {"window": {"top": 20, "base": 300}, "holdout.judge": False, "tcn.layers": 2}
    matching |= {"trainer.max_epochs": 2, "model.windows": 90}
    if task == "maz":
        own = {"inputs": [written(k, s) for k, s in enumerate(stacks)], "save": ["maps"]}
        own |= {"trainer.max_epochs": 2, "model.samples": 3000, "align.stepout": 2}
    elif task == "merge":
        inputs = [written(0, stacks[0][:, :18]), written(1, -stacks[1][:, 6:], origin=(0, 6))]
        own = {"inputs": inputs, "align.radius": 1, "steps": ["q"], "q.value": 300}
    elif task == "enhance":
        own = {"inputs": [written(0, stacks[0])], "steps": ["dip_median", "bandwidth", "smooth"]}
    elif task == "demultiple":
        offsets = list(range(200, 1800, 200))
        gathers = image_gathers(EARTH.image()[:9, :10], offsets, 0, 20)
        own = {"inputs": [written(0, gathers, offsets=offsets)]}
        own |= {"radon": {"moveout": [-20, 100], "cut": 40, "iterations": 10}}
    elif task == "equalize":
        repeat = time_lapse_survey(EARTH)
        own = {"base": written(0, repeat.base), "monitor": written(1, repeat.monitor)}
        own |= matching | {"finetune.steps": 1, "shifts.radius": 1, "change.method": "classical"}
    elif task == "offsets":
        inputs = [written(k, s) for k, s in enumerate(angle_stacks(EARTH)[0][1:])]
        own = {"inputs": inputs, "target": inputs[1], "model": "mlp"} | matching
    else:
        survey = facies_survey((24, 30, 60))
        inputs = [written(0, survey.volume)]
        write_charisma(folder / "top.txt", seisml.open_volume(inputs[0]), 4 * survey.top)
        window = {"top": str(folder / "top.txt"), "length": 4 * survey.thickness}
        own = {"inputs": inputs, "window": window, "classes": 4, "trainer.max_epochs": 8}
    return settings | own


def run(settings, out, **more):
    return perform("run", Request(settings | {"out": str(out)} | more))


def assert_same(first, second, tolerance, flips=1e-4):
    """Every volume and table, to `tolerance` of its RMS. Classes on a tie may flip."""
    names = [
        path.relative_to(first) for path in first.rglob("*") if path.suffix in (".sgy", ".csv")
    ]
    assert names
    for name in names:
        if name.suffix == ".csv":
            a, b = (
                np.nan_to_num(np.genfromtxt(out / name, delimiter=",")) for out in (first, second)
            )
            assert a == pytest.approx(b, rel=10 * tolerance, abs=10 * tolerance), name
            continue
        a, b = (seisml.open_volume(out / name).read() for out in (first, second))
        fitted = 10 if "change" in name.stem else 1  # a regression or a solver amplifies rounding
        apart = np.abs(a - b) > fitted * tolerance * np.sqrt(np.mean(np.square(a)))
        allowed = flips * (name.stem in ("segments", "stack_uvq"))
        allowed += 4e-3 * name.stem.startswith("change")
        assert apart.mean() <= (allowed if tolerance else 0), name
