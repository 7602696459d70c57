"""Applies a network to a table a fixed number of rows at a time."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

_MOST_ROWS = 1 << 15
"""The most rows in a chunk. It bounds memory, and is large enough to keep a device busy."""
_MOST_VALUES = 1 << 22
"""The most input values in a chunk: 16 MB. It must not follow `memory=`, or the rounding would."""


def in_chunks(function: Callable[..., Tensor], *tables: Tensor, size: int = 0) -> Tensor:
    """Applies `function` to the rows of `tables` in chunks of one size, and joins the results.

    The last chunk is padded with zeros. The rounding of a matrix product depends on its shape,
    and a row's result must not depend on the tile in which it came.

    Args:
        function: Takes a chunk of each table, and returns one row for each of their rows.
        tables: Each is (row, ...), with the same number of rows.
        size: The rows in a chunk. 0 chooses it from the width of the first table.
    """
    size = size or max(1, min(_MOST_ROWS, _MOST_VALUES // math.prod(tables[0].shape[1:])))
    results = []
    for chunks in zip(*(table.split(size) for table in tables), strict=True):
        rows = len(chunks[0])
        if rows < size:
            chunks = tuple(pad(c, (0, 0) * (c.ndim - 1) + (0, size - rows)) for c in chunks)
        results.append(function(*(chunk.contiguous() for chunk in chunks))[:rows])
    return torch.cat(results)
