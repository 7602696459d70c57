"""Every backend agrees with the NumPy definition, on shapes that fit no vector or block."""

import numpy as np
import pytest
import references
from numpy.testing import assert_allclose

from seisml.kernels.average import average
from seisml.kernels.blend import blend
from seisml.kernels.bridge import bridge
from seisml.kernels.convolve import convolve, convolve_volume
from seisml.kernels.correlate import correlate
from seisml.kernels.differences import differences
from seisml.kernels.expand import expand, node_count
from seisml.kernels.misfit import misfit
from seisml.kernels.outline import outline
from seisml.kernels.steer import steer
from seisml.kernels.stencil import median_networks, stencil
from seisml.kernels.track import track
from seisml.kernels.warp import sinc_weights, warp

SHAPES = [(1, 1, 1), (1, 1, 2), (1, 9, 17), (6, 1, 64), (2, 3, 129), (5, 7, 67)]
shapes = pytest.mark.parametrize("shape", SHAPES, ids=str)


def noise(shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape).astype(np.float32)


def ragged(shape, seed=2):
    """Spans of which some are dead, some muted at either end, and some whole."""
    edges = np.random.default_rng(seed).integers(-shape[-1], 2 * shape[-1], (*shape[:-1], 2))
    return np.sort(edges.clip(0, shape[-1]))


def at_nodes(shape, step, seed=1):
    return noise((*shape[:-1], node_count(shape[-1], step)), seed)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 40, 53)], ids=str)
@pytest.mark.parametrize("length", [1, 4, 21])
def test_convolve(place, shape, length):
    values, taps = noise(shape), noise(length, 1).tolist()
    for axis in range(3):
        expected = references.convolve(values, taps, axis)
        assert_allclose(convolve(place(values), taps, axis).cpu(), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [*SHAPES, (2, 3, 140, 16), (4, 66, 100)], ids=str)
@pytest.mark.parametrize("lengths", [(3, 4, 9), (6, 1, 35)], ids=str)
def test_convolve_along_three_axes(place, shape, lengths):
    values = expected = noise(shape)
    taps = [(noise(length, length) / 2).tolist() for length in lengths]
    for axis, own in zip((-3, -2, -1), taps, strict=True):
        expected = references.convolve(expected, own, axis)
    assert_allclose(convolve_volume(place(values), *taps).cpu(), expected, atol=1e-5)
    some = convolve_volume(place(values), *taps, slice(1, 3))
    assert_allclose(some.cpu(), expected[..., 1:3, :, :], atol=1e-5)


@shapes
def test_outline(place, shape):
    spans = ragged(shape)
    traces = noise(shape) * references.inside(spans, shape[-1])
    traces[..., 1:-1][(traces[..., :-2] != 0) & (traces[..., 2:] != 0)] = 0
    expected = spans * (spans[..., 1:] > spans[..., :1])
    assert np.array_equal(outline(place(traces)).cpu(), expected)


@shapes
@pytest.mark.parametrize("share", [0.03, 0.5, 1])
def test_bridge(place, shape, share):
    values, picked = noise(shape), np.random.default_rng(1).random(shape) < share
    found = bridge(place(np.where(picked, values, np.nan)), place(picked)).cpu()
    for row in np.ndindex(shape[:2]):
        at = np.flatnonzero(picked[row])
        expected = np.interp(np.arange(shape[-1]), at, values[row][at]) if len(at) else 0
        assert_allclose(found[row], expected, atol=1e-6)


@shapes
@pytest.mark.parametrize("count", [1, 4])
def test_average(place, shape, count):
    stacks, spans = noise((count, *shape)), ragged((count, *shape))
    live = references.inside(spans, shape[-1])
    total, fold = (stacks * live).sum(axis=0), live.sum(axis=0)
    assert_allclose(average(place(stacks), place(spans)).cpu(), total / fold.clip(1), atol=1e-6)
    others = (total - stacks * live) / (fold - live).clip(1)
    assert_allclose(average(place(stacks), place(spans), True).cpu(), others, atol=1e-6)


@shapes
@pytest.mark.parametrize(("step", "max_lag"), [(1, 0), (1, 6), (4, 3), (7, 25)])
def test_correlate(place, shape, step, max_lag):
    a, b = noise(shape), noise(shape, 1)
    expected = references.correlate(a, b, step, max_lag)
    assert_allclose(correlate(place(a), place(b), step, max_lag).cpu(), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [*SHAPES, (3, 2, 400)], ids=str)
@pytest.mark.parametrize(("step", "side"), [(1, 3), (3, 1), (5, 2)])
def test_correlate_in_bins_and_spans_with_energies(place, shape, step, side):
    a, b, spans = noise(shape), noise(shape, 1), ragged(shape)
    live = references.inside(spans, shape[-1]) * 1.0
    rows = [references.correlate(a * live, b * live, step, 2)]
    rows += [references.correlate(x * live, x * live, step, 0) for x in (a, b, live)]
    found = correlate(place(a), place(b), step, 2, place(spans), side, energies=True)
    assert_allclose(found.cpu(), references.binned(np.concatenate(rows), side), atol=1e-5)


@shapes
@pytest.mark.parametrize("step", [1, 2, 5, 40])
def test_expand(place, shape, step):
    field, spans = at_nodes(shape, step), ragged(shape)
    expected = references.expand(field, step, shape[-1])
    assert_allclose(expand(place(field), step, shape[-1]).cpu(), expected, atol=1e-5)
    expected *= references.inside(spans, shape[-1])
    assert_allclose(expand(place(field), step, shape[-1], place(spans)).cpu(), expected, atol=1e-5)


@shapes
@pytest.mark.parametrize(("count", "step"), [(1, 3), (2, 1), (5, 4)])
def test_blend(place, shape, count, step):
    shape = (count, *shape)
    stacks, smoothed, spans = noise(shape), noise(shape, 3), ragged(shape)
    weights = np.abs(at_nodes(shape, step)) + 0.1
    live = references.expand(weights, step, shape[-1]) * references.inside(spans, shape[-1])
    expected, given = references.blend(stacks, live, smoothed), (place(weights), step, place(spans))
    assert_allclose(blend(place(stacks), *given).cpu(), expected[:2], atol=1e-4)
    assert_allclose(blend(place(stacks), *given, place(smoothed)).cpu(), expected, 1e-4, 1e-4)
    order = np.random.default_rng(0).permutation(count).tolist()
    sampled = expected[0], references.noise_sample(stacks[order], live[order])
    found = blend(place(stacks), *given, sampled=order)
    assert_allclose(found.cpu(), sampled, 1e-4, 1e-4)


@shapes
@pytest.mark.parametrize(
    ("count", "step", "side", "length"), [(1, 1, 1, 1), (4, 5, 2, 5), (2, 19, 3, 36)]
)
def test_differences(place, shape, count, step, side, length):
    stacks, spans, taps = noise((count, *shape)), ragged((count, *shape)), noise(length, 1) / 3
    expected = references.differences(stacks, spans, step, side, taps)
    found = differences(place(stacks), place(spans), step, side, taps.tolist())
    assert_allclose(found.cpu(), expected, 1e-4, 1e-4)


@shapes
@pytest.mark.parametrize(("count", "step", "side"), [(1, 1, 1), (4, 5, 4), (2, 19, 2)])
def test_misfit(place, shape, count, step, side):
    stacks, spans = noise((count, *shape)), ragged((count, *shape))
    precisions = np.abs(at_nodes(stacks.shape, step))[:, ::2, ::2] + 0.1
    every = precisions.repeat(2, axis=1).repeat(2, axis=2)[:, : shape[0], : shape[1]]
    live = references.expand(every, step, shape[-1]) * references.inside(spans, shape[-1])
    expected = references.in_bins(references.misfit(stacks, live, 0.3), side)
    found = misfit(place(stacks), place(precisions), step, place(spans), side, 0.3)
    assert_allclose(found.cpu(), expected, 1e-3, 1e-3)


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
    expected = references.warp(traces, shift, sinc_weights)
    assert_allclose(warp(place(traces), place(shift)).cpu(), expected, atol=3e-4)


@shapes
@pytest.mark.parametrize("step", [1, 4])
def test_warp_by_shifts_at_nodes_stays_inside_spans(place, shape, step):
    traces, shift, spans = noise(shape), 5 * at_nodes(shape, step), ragged(shape)
    t = np.arange(shape[-1])
    held = np.clip(t + references.expand(shift, step, len(t)), spans[..., :1], spans[..., 1:] - 1)
    expected = references.warp(traces, held - t, sinc_weights) * references.inside(spans, len(t))
    found = warp(place(traces), place(shift), step, place(spans))
    assert_allclose(found.cpu(), expected, atol=3e-4)


def test_warp_by_smooth_shifts_equals_that_of_single_samples(place):
    """Smooth shifts take the twin's fast path, unless a wild one is in the same vector."""
    traces = noise((30, 200))
    shift = (9 * np.sin(np.arange(200) / 90 + 3 * noise((30, 1), 1))).astype(np.float32)
    found = warp(place(traces), place(shift)).cpu()
    assert_allclose(found, references.warp(traces, shift, sinc_weights), atol=3e-4)
    shift[:, ::5] += 20
    assert np.array_equal(warp(place(traces), place(shift)).cpu()[:, 1::5], found[:, 1::5])


@shapes
@pytest.mark.parametrize("steering", ["flat", "central", "full"])
@pytest.mark.parametrize(
    ("cells", "median", "steepness"),
    [(stencil(2), True, 1), (stencil(2), False, 40), (stencil(6, 2), True, 0.3)],
    ids=["median", "steep mean", "sparse median"],
)
def test_steer(place, shape, steering, cells, median, steepness):
    # Eighths are exact in float32, so that no backend rounds to a different sample.
    dips = None if steering == "flat" else np.round(8 * steepness * noise((2, *shape), 1)) / 8
    volume, spans, full = noise(shape), ragged(shape), steering == "full"
    weights = None if median else np.abs(noise(len(cells))) + 0.2
    found = steer(place(volume), place(dips), place(spans), cells, weights, full)
    assert_allclose(
        found.cpu(), references.steer(volume, dips, spans, cells, weights, full), atol=2e-5
    )


@pytest.mark.parametrize("steering", ["central", "full"])
@pytest.mark.parametrize("median", [True, False])
def test_steer_of_several_volumes_along_smooth_dips(place, steering, median):
    """Smooth dips in long live traces take the twin's fast path."""
    shape, cells = (3, 5, 6, 150), stencil(2)
    volumes, spans, full = noise(shape), ragged(shape), steering == "full"
    spans[:, 2:] = 3, 149
    spans[1, 3, 3] = 0
    dips = np.round(12 * np.sin(np.arange(150) / 25 + noise((2, 5, 6, 1)))) / 8
    weights = None if median else np.linspace(1, 0.3, len(cells), dtype=np.float32)
    found = steer(place(volumes), place(dips), place(spans), cells, weights, full).cpu()
    within = slice(1, 4), slice(2, None)
    part = steer(place(volumes), place(dips), place(spans), cells, weights, full, within).cpu()
    assert np.array_equal(part, found[:, *within])
    for own, volume, live in zip(found, volumes, spans, strict=True):
        assert_allclose(own, references.steer(volume, dips, live, cells, weights, full), atol=2e-5)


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
