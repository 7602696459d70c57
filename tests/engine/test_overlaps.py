import numpy as np
import pytest

from seisml.engine.engine import Engine
from seisml.engine.journal import Journal
from seisml.engine.overlaps import Overlaps, places
from seisml.engine.tiles import cut


class Counted:
    def __init__(self, *shape):
        self.values = np.random.default_rng(0).random((2, *shape, 3), np.float32)
        self.reads = np.zeros(shape, int)

    def read(self, region):
        self.reads[region] += 1
        return self.values[:, *region].copy()


def drawn(seed):
    rng = np.random.default_rng(seed)
    shape, halo, grain = tuple(rng.integers(1, 90, 2)), rng.integers(0, 14), rng.integers(1, 5)
    tiles = cut(shape, halo, int(rng.integers(1, 2000)), None, grain)
    return rng, shape, grain, {k: tile.padded for k, tile in enumerate(tiles)}


@pytest.mark.parametrize("seed", range(60))
def test_each_trace_and_each_bin_is_read_once(seed):
    _, shape, grain, regions = drawn(seed)
    traces, bins, overlaps = Counted(*shape), Counted(*-(-np.array(shape) // grain)), Overlaps(1e9)
    for place in places(regions):
        for source, own in ((traces, place), (bins, place.binned(grain))):
            block = overlaps.read(source, own)
            assert np.array_equal(block, source.values[:, *own.region])
            block[...] = np.nan  # a stage may change what it reads
    assert np.all(traces.reads == 1)
    assert np.all(bins.reads == 1)


@pytest.mark.parametrize("seed", range(60))
def test_blocks_are_right_with_little_room_and_with_tiles_left_out(seed):
    rng, shape, _, regions = drawn(seed)
    source, overlaps = Counted(*shape), Overlaps(10 ** rng.uniform(2, 5))
    for place in places({k: own for k, own in regions.items() if rng.random() < 0.7}):
        for _ in range(rng.integers(0, 3)):
            assert np.array_equal(overlaps.read(source, place), source.values[:, *place.region])
        overlaps.forget(place.number)


def test_without_room_halos_are_read_again():
    source, overlaps = Counted(40, 40), Overlaps(0)
    for place in places({k: tile.padded for k, tile in enumerate(cut((40, 40), 3, 400, None))}):
        overlaps.read(source, place)
    assert source.reads.max() == 4


def test_a_stage_reads_its_halos_once(tmp_path):
    engine = Engine((60, 70), 3_000_000, tmp_path, journal=Journal(tmp_path, durable=True))
    source = Counted(60, 70)
    for tile in engine.tiles("Reading", 4, 400):
        assert np.array_equal(tile.read(source), source.values[:, *tile.padded])
    assert engine.most_tiles > 8
    assert np.all(source.reads == 1)
