"""Tables that drive the steered filter: which traces it visits, and how it finds their median."""

import functools

import numpy as np

from seisml.kernels.cpu.jit import Ints


@functools.cache
def stencil(radius: int, stride: int = 1, square: bool = False) -> Ints:
    """Rows of (inline offset, crossline offset, parent row), the centre first.

    A trace's parent is the next one on the way to the centre, and comes earlier in the table.
    """
    reach = radius // stride
    span = range(-reach, reach + 1)
    cells = [(i, j) for i in span for j in span if square or i * i + j * j <= reach * reach]
    cells.sort(key=lambda cell: cell[0] ** 2 + cell[1] ** 2)
    row_of = {cell: row for row, cell in enumerate(cells)}

    def parent(i: int, j: int) -> int:
        far = max(abs(i), abs(j), 1)
        i, j = (int(np.sign(x)) * int(abs(x) * (far - 1) / far + 0.49) for x in (i, j))
        return row_of[i, j]

    return np.array([(i * stride, j * stride, parent(i, j)) for i, j in cells], np.int32)


@functools.cache
def median_networks(largest: int) -> tuple[Ints, Ints]:
    """Compare-and-swap pairs that put the middle of 1 to `largest` values in place.

    Rows `starts[n]` to `starts[n + 1]` of `pairs` serve `n` values. A fixed network has no
    branches, so it runs on many samples at once.
    """
    networks = [_median_network(count) for count in range(largest + 1)]
    starts = np.cumsum([0, *map(len, networks)]).astype(np.int32)
    pairs = [pair for network in networks for pair in network] or [(0, 0)]
    return np.array(pairs, np.int32), starts


def _median_network(count: int) -> list[tuple[int, int]]:
    """Batcher's merge exchange sort, less the pairs that cannot reach the middle."""
    pairs = []
    top = 1 << max(count - 1, 1).bit_length() >> 1
    bit = top
    while bit:
        limit, wanted, distance = top, 0, bit
        while distance:
            pairs += [(i, i + distance) for i in range(count - distance) if i & bit == wanted]
            limit, wanted, distance = limit >> 1, bit, limit - bit
        bit >>= 1
    needed, kept = {(count - 1) // 2, count // 2}, []
    for pair in reversed(pairs):
        if needed.intersection(pair):
            needed.update(pair)
            kept.append(pair)
    return kept[::-1]
