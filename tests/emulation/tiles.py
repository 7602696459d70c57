"""What each tile of a run costs on the emulated device."""

from dataclasses import dataclass

from seisml.engine.engine import Engine


@dataclass(frozen=True)
class Cost:
    """`peak` is in bytes, above what was on the device when the stage began."""

    stage: str
    number: int
    uploads: int
    waits: int
    peak: int


def tile_costs(gpu, monkeypatch):
    """A list that grows by a `Cost` for each tile."""
    costs, tiles = [], Engine.tiles

    def measured(engine, stage, *sizes, **more):
        resident = gpu.used
        for number, tile in enumerate(tiles(engine, stage, *sizes, **more)):
            uploads, waits, earlier, gpu.peak = gpu.uploads.total(), gpu.waits.total(), gpu.peak, 0
            yield tile
            counts = gpu.uploads.total() - uploads, gpu.waits.total() - waits
            costs.append(Cost(stage, number, *counts, gpu.peak - resident))
            gpu.peak = max(gpu.peak, earlier)

    monkeypatch.setattr(Engine, "tiles", measured)
    return costs
