"""`models.StackNetwork` in one pass for a CPU, where no gradient is wanted.

Each lane takes a cell, and a few cells go through all the layers while they are in the cache.
A GPU and training use torch's layers, and a test holds the two together.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from seisml.kernels.jit import LANES, Floats, aligned_zeros, called, inlined
from seisml.kernels.launch import dense
from seisml.kernels.simd import (
    exp,
    filled,
    keep_loops_rolled,
    lane_numbers,
    load,
    load_where,
    store,
    store_where,
    zeros,
)
from seisml.kernels.twin import Twin

_ROW, _BLOCKS = 2 * LANES, 16
"""The cells that go together, and how many such blocks make a job."""
_ERF = 0.0705230784, 0.0422820123, 0.0092705272, 0.0001520143, 0.0002765672, 0.0000430638
"""Abramowitz and Stegun's 7.1.28, which is right to 3e-7."""


def stack_layers(
    cells: Sequence[Tensor], layers: Sequence[torch.nn.Linear], largest_logit: float
) -> Tensor:
    """The change to each of `ops.cells.Cells`, as (cell, 8).

    Args:
        layers: In the order in which they act. All but the last two have widths in fours.
    """
    biases = (
        own.weight.new_zeros(len(own.weight)) if own.bias is None else own.bias for own in layers
    )
    pairs = zip(layers, biases, strict=True)
    weights = torch.cat([part for own, bias in pairs for part in (own.weight.flatten(), bias)])
    features, shared, shares, bands, parts = (dense(own.movedim(0, -1)) for own in cells)
    out = shared.new_empty(parts.shape[1:])
    sizes = len(layers[0].weight), len(layers[1].weight), (len(layers) - 4) // 6, largest_logit
    given = features, shared, shares, bands, parts, weights, *sizes, out
    _through_layers(given, -(-out.shape[1] // (_ROW * _BLOCKS)))
    return out.T


@called
def _linear(
    weights: Floats,
    at: int,
    work: Floats,
    source: int,
    inputs: int,
    to: int,
    outputs: int,
    add: int,
) -> int:
    """Of the rows from `source` on, plus those from `add` on. Returns where the next layer is.

    It writes whole fours of rows.
    """
    keep_loops_rolled()
    biases, last = at + inputs * outputs, outputs - 1
    for row in range(0, outputs, 4):
        one, two, three = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        a = b = filled(weights, biases + row)
        c = d = filled(weights, biases + one)
        e = f = filled(weights, biases + two)
        g = h = filled(weights, biases + three)
        for k in range(inputs):
            x, y = load(work, source + k * _ROW), load(work, source + k * _ROW + LANES)
            u, v = filled(weights, at + row * inputs + k), filled(weights, at + one * inputs + k)
            a, b, c, d = a + u * x, b + u * y, c + v * x, d + v * y
            u, v = filled(weights, at + two * inputs + k), filled(weights, at + three * inputs + k)
            e, f, g, h = e + u * x, f + u * y, g + v * x, h + v * y
        sums = a, b, c, d, e, f, g, h
        for k in range(8):
            place = row * _ROW + k * LANES
            store(work, to + place, sums[k] + load(work, add + place))
    return biases + outputs


@called
def _residual(weights: Floats, at: int, work: Floats, rows: int, width: int, spare: int) -> int:
    keep_loops_rolled()
    at = _linear(weights, at, work, rows, width, spare, width, 0)
    for k in range(spare, spare + width * _ROW, LANES):
        x = load(work, k)
        size = min(max(x, zeros() - x), 10)
        z = size * 0.5**0.5
        p = (((z * _ERF[5] + _ERF[4]) * z + _ERF[3]) * z + _ERF[2]) * z + _ERF[1]
        p = (p * z + _ERF[0]) * z + 1
        p = p * p
        p = p * p
        p = p * p
        store(work, k, max(x, 0) - size * 0.5 / (p * p))
    return _linear(weights, at, work, spare, width, rows, width, rows)


@called
def _pool(work: Floats, own: int, width: int, shares: int, count: int, to: int) -> None:
    keep_loops_rolled()
    for k in range(0, width * _ROW, LANES):
        mean = zeros()
        for stack in range(count):
            share = load(work, shares + stack * _ROW + (k & LANES))
            mean = mean + share * load(work, own + stack * width * _ROW + k)
        store(work, to + k, mean)


@inlined
def _fetch(
    values: Floats, first: int, rows: int, cell: int, cells: int, work: Floats, to: int
) -> None:
    for k in range(2 * rows):
        start = cell + (k & 1) * LANES
        at, inside = (first + (k >> 1)) * cells + start, lane_numbers() < cells - start
        store(work, to + k * LANES, load_where(values, at, inside, zeros()))


@Twin
def _through_layers(
    features: Floats,
    common: Floats,
    shares: Floats,
    bands: Floats,
    parts: Floats,
    weights: Floats,
    width: int,
    own_width: int,
    depth: int,
    largest_logit: float,
    out: Floats,
    job: int,
) -> None:
    keep_loops_rolled()
    (count, kinds, samples, cells), inputs = bands.shape, features.shape[1]
    # Rows of zeros come first. The pooled stream follows the shared one, so a layer takes both.
    room, each = (width + own_width + len(common) + inputs) * _ROW, own_width * _ROW
    shared, spare, given = room, 2 * room, 3 * room
    pooled, own = shared + width * _ROW, given + count * _ROW
    work = aligned_zeros(own + count * each)
    for cell in range(job * _BLOCKS * _ROW, min((job + 1) * _BLOCKS * _ROW, cells), _ROW):
        _fetch(shares, 0, count, cell, cells, work, given)
        _fetch(common, 0, len(common), cell, cells, work, spare)
        at = after = _linear(weights, 0, work, spare, len(common), shared, width, 0)
        for stack in range(count):
            _fetch(features, stack * inputs, inputs, cell, cells, work, spare)
            after = _linear(weights, at, work, spare, inputs, own + stack * each, own_width, 0)
        _pool(work, own, own_width, given, count, pooled)
        for _ in range(depth):
            at = _linear(weights, after, work, shared, width + own_width, spare, own_width, 0)
            for to in range(own, own + count * each, each):
                for k in range(0, each, LANES):
                    store(work, to + k, load(work, to + k) + load(work, spare + k))
                after = _residual(weights, at, work, to, own_width, spare + each)
            _pool(work, own, own_width, given, count, pooled)
            at = _linear(weights, after, work, pooled, own_width, shared, width, shared)
            after = _residual(weights, at, work, shared, width, spare)
        at = _linear(weights, after, work, shared, width, spare, len(parts) + kinds, 0)
        # Each stack's rows become its new weights, and then the factors on its bands.
        for to in range(own, own + count * each, each):
            _linear(weights, at, work, to, own_width, shared, kinds, 0)
            for k in range(0, kinds * _ROW, LANES):
                tanh = 1 - 2 / (exp(min(load(work, shared + k), 40)) + 1)
                share = load(work, given + (to - own) // own_width + (k & LANES))
                store(work, to + k, share * exp(tanh * largest_logit))
        for k in range(0, kinds * _ROW, LANES):
            old = new = zeros()
            for stack in range(count):
                old = old + load(work, given + stack * _ROW + (k & LANES))
                new = new + load(work, own + stack * each + k)
            scale, trust = old / max(new, 1e-9), load(work, spare + len(parts) * _ROW + k) + 1
            for stack in range(count):
                to, share = own + stack * each + k, load(work, given + stack * _ROW + (k & LANES))
                store(work, to, (load(work, to) * scale - share) * trust)
        for k in range(2 * samples):
            half = (k & 1) * LANES
            at, inside = (k >> 1) * cells + cell + half, lane_numbers() < cells - cell - half
            change = zeros()
            for stack in range(count):
                for band in range(kinds):
                    place = (stack * kinds + band) * out.size + at
                    factor = load(work, own + stack * each + band * _ROW + half)
                    change = change + factor * load_where(bands, place, inside, zeros())
            for part in range(len(parts)):
                factor = load(work, spare + part * _ROW + half)
                change = change + factor * load_where(parts, part * out.size + at, inside, zeros())
            store_where(out, at, inside, change)
