"""Every backend agrees with the NumPy definition, on shapes that fit no vector or block."""

import numpy as np
import pytest
import references
from numpy.testing import assert_allclose

from seisml.kernels.convolve import convolve
from seisml.kernels.correlate import correlate
from seisml.kernels.steer import steer
from seisml.kernels.stencil import median_networks, stencil
from seisml.kernels.track import track
from seisml.kernels.warp import sinc_table, warp

SHAPES = [(1, 1, 1), (1, 1, 2), (1, 9, 17), (6, 1, 64), (2, 3, 129), (5, 7, 67)]
shapes = pytest.mark.parametrize("shape", SHAPES, ids=str)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 40, 53)], ids=str)
@pytest.mark.parametrize("length", [1, 4, 21])
def test_convolve(place, shape, length):
    values, taps = noise(shape), noise(length, 1).tolist()
    for axis in range(3):
        expected = references.convolve(values, taps, axis)
        assert_allclose(convolve(place(values), taps, axis).cpu(), expected, atol=1e-5)


@shapes
@pytest.mark.parametrize(("step", "max_lag"), [(1, 0), (1, 6), (4, 3), (7, 25)])
def test_correlate(place, shape, step, max_lag):
    a, b = noise(shape), noise(shape, 1)
    expected = references.correlate(a, b, step, max_lag)
    assert_allclose(correlate(place(a), place(b), step, max_lag).cpu(), expected, atol=1e-5)


@shapes
@pytest.mark.parametrize("lags", [3, 9, 41])
def test_track(place, shape, lags):
    products, scale = noise((lags, *shape)), np.abs(noise(shape, 1)) / 3
    shift, peak = track(place(products), place(scale), 0.1, 0.02)
    for i, j in np.ndindex(shape[:2]):
        expected = references.track(products[:, i, j] * scale[i, j].astype(float), 0.1, 0.02)
        assert_allclose([shift[i, j].tolist(), peak[i, j].tolist()], expected, atol=1e-3)


@shapes
@pytest.mark.parametrize("size", [0.7, 30, 1e7])
def test_warp(place, shape, size):
    traces, shift = noise(shape), size * noise(shape, 1)
    expected = references.warp(traces, shift, sinc_table())
    assert_allclose(warp(place(traces), place(shift)).cpu(), expected, atol=1e-5)


@shapes
@pytest.mark.parametrize("steering", ["flat", "central", "full"])
@pytest.mark.parametrize(
    ("cells", "median", "steepness"),
    [(stencil(2), True, 1), (stencil(2), False, 40), (stencil(6, 2), True, 0.3)],
    ids=["median", "steep mean", "sparse median"],
)
def test_steer(place, shape, steering, cells, median, steepness):
    rng, samples = np.random.default_rng(2), shape[-1]
    # Eighths are exact in float32, so that no backend rounds to a different sample.
    dips = None if steering == "flat" else np.round(8 * steepness * noise((2, *shape), 1)) / 8
    spans = np.sort(rng.integers(-samples, 2 * samples, (*shape[:2], 2)).clip(0, samples))
    volume, full = noise(shape), steering == "full"
    weights = None if median else rng.uniform(0.2, 1, len(cells)).astype(np.float32)
    found = steer(place(volume), place(dips), place(spans), cells, weights, full)
    assert_allclose(
        found.cpu(), references.steer(volume, dips, spans, cells, weights, full), atol=2e-5
    )


def test_shifts_and_dips_that_are_not_numbers_stay_in_bounds(place):
    volume, junk = noise((3, 4, 50)), np.resize([np.nan, np.inf, -np.inf, 1e38], (3, 4, 50))
    spans = np.tile([-5, 99], (3, 4, 1))
    junk[0] = 0
    assert_allclose(warp(place(volume), place(junk))[0].cpu(), volume[0])
    found = steer(place(volume), place(np.stack([junk, junk])), place(spans), stencil(2))
    assert np.isfinite(found[0].cpu().numpy()).all()


def test_median_networks_find_the_middle_of_any_count():
    pairs, starts = median_networks(121)
    for count in range(1, 122):
        values = noise((count, 50), count)
        expected = np.median(values, axis=0)
        for a, b in pairs[starts[count] : starts[count + 1]]:
            values[[a, b]] = np.sort(values[[a, b]], axis=0)
        assert_allclose((values[(count - 1) // 2] + values[count // 2]) / 2, expected)


@pytest.mark.parametrize(
    ("radius", "square", "count"), [(1, False, 5), (2, False, 13), (5, True, 121)]
)
def test_every_trace_of_a_stencil_is_next_to_an_earlier_parent(radius, square, count):
    cells = stencil(radius, square=square)
    assert len(cells) == count
    assert np.all(cells[1:, 2] < np.arange(1, count))
    assert np.all(np.abs(cells[1:, :2] - cells[cells[1:, 2], :2]).max(axis=1) == 1)
