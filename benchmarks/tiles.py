"""How many times each stage of each default run works on a trace of a large survey.

A thin survey of the same length gives what each stage asks of the tile planner. The planner then
cuts the large one, for a CPU at both ends of the default memory and for a card of 16 GB.
"""

import contextlib
import sys
import tempfile
from pathlib import Path
from unittest import mock

import scale
import torch
from timing import command_seconds, exit_code, print_table

from seisml.engine.engine import SHARE, Engine
from seisml.ops.local_spectra import LocalSpectra
from seisml.synthetic.earth import Earth

GRID, SAMPLES = (1000, 1000), 1500
PLANNERS = {
    "CPU": (Engine(GRID, 4 * 10**9), 2.0),
    "CPU with 2GB": (Engine(GRID, 2 * 10**9), 2.0),
    "16 GB card": (Engine(GRID, int(8e9 / SHARE), device=torch.device("cuda")), 1.5),
}
JOBS = {task: (f"task={task}", *settings) for task, settings in scale.TASKS.items()}
JOBS["denoise"] = "task=enhance", "inputs=az000.sgy", "steps=[denoise]", "model.trust=1"
JOBS["footprint"] = "task=enhance", "inputs=az000.sgy", "steps=[footprint]"
JOBS["maz"] += ("network.trust=1",)
JOBS["merge"] += ("stack.trust=1",)


def requests(settings):
    """Each stage's name, and its work on each planner."""
    found, tiles = [], Engine.tiles
    cpu, small, card = (planner for planner, _ in PLANNERS.values())

    def noted(engine, stage, *sizes):
        found.append((stage, sizes))
        return tiles(engine, stage, *sizes)

    with (
        mock.patch.object(Engine, "tiles", noted),
        mock.patch.object(
            Engine, "cheap_halo", lambda _, floats, plan=Engine.cheap_halo: plan(small, floats)
        ),
        mock.patch("seisml.data.changes._MOST_DRAWS", 3),
    ):
        command_seconds("run", *settings, "pictures=false", "trainer.max_epochs=1")
    # On a GPU the Wiener filter goes through FFTs, which hold more.
    more = SAMPLES * LocalSpectra(GRID, 10, torch.device("cuda")).copies
    for stage, (halo, floats, *rest) in found:
        on_card = floats + more * stage.startswith(("Stacking", "Wiener"))
        yield (
            stage,
            cpu.work_for_a_trace(halo, floats, *rest),
            small.work_for_a_trace(halo, floats, *rest),
            card.work_for_a_trace(halo, on_card, *rest),
        )


def measured(folder):
    scale.EARTH = Earth((20, 24, SAMPLES))
    scale.write_surveys(folder, (20, 24))
    rows, targets = [["Run", *(f"{name}: worst stage" for name in PLANNERS)]], {}
    for name, settings in JOBS.items():
        if sys.argv[1:] and name not in sys.argv:
            continue
        stages, cells = list(requests(settings)), []
        for column, (place, (_, most)) in enumerate(PLANNERS.items(), start=1):
            worst = max(stages, key=lambda stage, column=column: stage[column])
            cells.append(f"{worst[column]:.2f} ({worst[0]})")
            targets[f"{name} on a {place} works on a trace at most {most} times"] = (
                worst[column] <= most
            )
        rows.append([f"`{name}`", *cells])
    print_table("Times that a trace of 1000 x 1000 x 1500 is worked on", rows)
    return targets


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        held = measured(Path(scratch))
    sys.exit(exit_code(held))
