"""Unpacks a run's stores once, since tiles are smaller than their bricks and passes are many."""

import itertools
from collections.abc import Sequence

from seisml.engine.engine import Engine
from seisml.io.segy.volume import Volume
from seisml.io.stores.cube import Cube


def packed_cubes(volumes: Sequence[Volume]) -> list[Cube]:
    """Returns the stores among `volumes`, each once."""
    return list(dict.fromkeys(volume.layout.cube for volume in volumes if volume.layout.cube))


def unpack(engine: Engine, cube: Cube) -> None:
    """Copies `cube` brick by brick into a store of `engine`, from which it is then read."""
    shape, samples = (len(cube.inlines), len(cube.crosslines)), cube.axis.count
    sides = (
        [slice(start, min(start + side, size)) for start in range(0, size, side)]
        for size, side in zip(shape, cube.brick, strict=True)
    )
    bricks = [(rows, columns) for rows, columns in itertools.product(*sides)]
    with engine.reshaped(shape):
        store = engine.store(length=samples)
        for tile in engine.blocks("Unpacking", bricks, 0, samples):
            store.write(tile.core, cube.read(tile.core))
    cube.unpacked[:] = [store.read]
