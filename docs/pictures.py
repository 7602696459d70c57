"""Draws the manual's pictures from generated surveys: `python docs/pictures.py [NAME ...]`."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

import seisml
from seisml.synthetic import demos
from seisml.synthetic.earth import Earth
from seisml.synthetic.facies import facies_survey
from seisml.synthetic.varied.canvas import Canvas, unit
from seisml.synthetic.varied.distortions import ghosted
from seisml.synthetic.varied.surveys import damaged

FOLDER = Path(__file__).parent / "pictures"
QUIET = {"pictures": False, "progress": False}
SETTINGS = {"enhance": {"steps": ["denoise"]}}


def section(volume, inline=None):
    """A middle inline, with its extent in crossline numbers and ms."""
    values = volume.read()
    extent = volume.crosslines[0], volume.crosslines[-1], volume.samples[-1], volume.samples[0]
    return values[len(values) // 2 if inline is None else inline].T, extent


def sections(panels, extent, across="Crossline"):
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    clip = np.quantile(np.abs(next(iter(panels.values()))), 0.99)
    for axes, (title, values) in zip(
        figure.subplots(1, len(panels), sharey=True), panels.items(), strict=True
    ):
        axes.imshow(values, cmap="gray_r", vmin=-clip, vmax=clip, aspect="auto", extent=extent)
        axes.set(title=title, xlabel=across)
    figure.axes[0].set_ylabel("Time (ms)")
    return figure


def maz(job, result):
    plain = np.mean([section(seisml.open_volume(path))[0] for path in job["inputs"]], axis=0)
    stack, extent = section(result.open("stack"))
    truth, _ = section(seisml.open_volume(job["inputs"][0].with_name("truth.sgy")))
    return sections({"Plain mean": plain, "seisml": stack, "The true image": truth}, extent)


def enhance(job, result):
    before, extent = section(seisml.open_volume(job["inputs"][0]))
    after, _ = section(result.open("enhanced"))
    return sections({"Input": before, "Denoised": after, "Removed": before - after}, extent)


def merge(job, result):
    merged = result.open("stack")
    stack, extent = section(merged)
    mosaic, fold = np.zeros_like(stack), np.zeros(stack.shape[1])
    for volume in map(seisml.open_volume, job["inputs"]):
        row = list(volume.inlines).index(merged.inlines[len(merged.inlines) // 2])
        own, columns = section(volume, row)[0], np.isin(merged.crosslines, volume.crosslines)
        mosaic[:, columns] += own * stack.std() / own.std()
        fold[columns] += 1
    return sections(
        {"Mean of the surveys, balanced by RMS": mosaic / fold, "seisml": stack}, extent
    )


def demultiple(job, result):
    volume = seisml.open_volume(job["inputs"][0])
    gathers = {"Input": volume, **{n.title(): result.open(n) for n in ("primaries", "multiples")}}
    extent = *volume.offsets[0, 0, [0, -1]], volume.samples[-1], volume.samples[0]
    return sections(
        {name: own.read()[0, 0].T for name, own in gathers.items()}, extent, "Offset (m)"
    )


def equalize(job, result):
    (base, extent), (monitor, _) = (
        section(seisml.open_volume(job[k])) for k in ("base", "monitor")
    )
    panels = {"Base": base, "Difference after a gain": monitor * base.std() / monitor.std() - base}
    titles = {"difference": "Equalized difference", "change": "The change"}
    return sections(panels | {titles[k]: section(result.open(k))[0] for k in titles}, extent)


def offsets(job, result):
    (near, extent), (far, _) = (section(seisml.open_volume(job["inputs"][k])) for k in (0, -1))
    far, matched = far / far.std(), section(result.open("equalized/near"))[0]
    panels = {"Far stack": far, "Near less far, before": near / near.std() - far}
    return sections(panels | {"Near less far, after": matched / matched.std() - far}, extent)


def facies(job, result):
    volume, figure = seisml.open_volume(job["inputs"][0]), Figure((11, 3.6), layout="constrained")
    survey = facies_survey((*demos.SHAPE[:2], 80))
    middle = np.round(survey.top + survey.thickness / 2).astype(int)[..., None]
    maps = {
        "Amplitude in the layer": (np.take_along_axis(volume.read(), middle, -1)[..., 0], "gray_r"),
        "seisml's classes": (result.read("facies").max(axis=-1), "viridis"),
        "The true facies": (survey.facies, "cividis"),
    }
    extent = volume.crosslines[0], volume.crosslines[-1], volume.inlines[0], volume.inlines[-1]
    for axes, (title, (values, colours)) in zip(figure.subplots(1, 3), maps.items(), strict=True):
        axes.imshow(values, cmap=colours, origin="lower", extent=extent, interpolation="nearest")
        axes.set(title=title, xlabel="Crossline")
    figure.axes[0].set_ylabel("Inline")
    return figure


def tie(scratch):
    truth = unit(Earth((40, 80, 200), seed=3).image())
    canvas = Canvas.like(np.random.default_rng(2), truth)
    damage = {"migrated": 0.5, "shifts": 0.1, "mispositioning": 2.0}
    stacks = ghosted(canvas, damaged(canvas, truth, 5, damage)).astype(np.float32)
    result = seisml.maz([seisml.as_volume(stack, 4.0) for stack in stacks], scratch, **QUIET)
    stack, extent = section(result.open("stack"))
    plain, true = (volume[len(truth) // 2].T for volume in (stacks.mean(axis=0), truth))
    return sections({"Plain mean": plain, "seisml": stack, "The true image": true}, extent)


def monitoring(scratch):
    job = demos.DEMOS["equalize"](scratch, {"dates": [2001, 2004, 2008]}).settings
    result = seisml.equalize(out=scratch / "run", preset="classical", **job | QUIET)
    figure = Figure(figsize=(13, 4), layout="constrained")
    *row, last = figure.subplots(1, 4)
    styles = {
        "change": ("The change", "gray_r", 1.2),
        "velocity_change": ("Velocity (%)", "RdBu", 12),
        "time_shift": ("Delay (ms)", "RdBu_r", 4),
    }
    for axes, (name, (title, colours, clip)) in zip(row, styles.items(), strict=True):
        values, extent = section(result.open(f"monitor_3/{name}"))
        image = axes.imshow(values, colours, vmin=-clip, vmax=clip, aspect="auto", extent=extent)
        axes.set(title=title, xlabel="Crossline")
        figure.colorbar(image, pad=0.02)
    row[0].set_ylabel("Time (ms)")
    history = np.genfromtxt(result.out / "maps/history.csv", delimiter=",", names=True)
    first = history["first_change"].reshape(demos.SHAPE[:2])
    extent = *history["crossline"][[0, -1]], *history["inline"][[-1, 0]]
    image = last.imshow(first, colormaps["viridis"].resampled(3), clim=(0.5, 3.5), extent=extent)
    last.set(title="First monitor to show it", xlabel="Crossline", ylabel="Inline", aspect="auto")
    figure.colorbar(image, pad=0.02, ticks=[1, 2, 3])
    return figure


def footprint(scratch):
    truth, (i, j, _) = Earth((70, 90, 100), seed=4).image(), np.ogrid[:70, :90, :1]
    striped = truth * (1 + 0.2 * np.sin(1.5 * j) + 0.2 * np.sin(0.9 * i + 0.4 * j))
    result = seisml.enhance(seisml.as_volume(striped, 4.0), scratch, steps=["footprint"], **QUIET)
    before, after = striped[..., 50], result.read("enhanced")[..., 50]
    figure = sections({"Input": before, "Result": after, "Removed": before - after}, None)
    figure.axes[0].set_ylabel("Inline")
    return figure


PAGES = {"footprint": footprint, "tie": tie, "monitoring": monitoring}
DEMOS = {
    drawing.__name__: drawing
    for drawing in (maz, merge, enhance, demultiple, equalize, offsets, facies)
}


def demo(task, scratch):
    job = seisml.demo_inputs(task, scratch / "inputs")
    result = getattr(seisml, task)(out=scratch / "run", **job | SETTINGS.get(task, {}) | QUIET)
    return DEMOS[task](job, result)


def draw(name, folder=FOLDER):
    with tempfile.TemporaryDirectory() as scratch:
        figure = PAGES[name](Path(scratch)) if name in PAGES else demo(name, Path(scratch))
    figure.savefig(folder / f"{name}.jpg", dpi=90, pil_kwargs={"quality": 80})


if __name__ == "__main__":
    for name in sys.argv[1:] or [*DEMOS, *PAGES]:
        draw(name)
