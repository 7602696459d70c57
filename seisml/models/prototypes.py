"""Nearest-prototype search and seeding. Vectors and prototypes are rows."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.nn.functional import pad

_MOST_ROWS, _MOST_VALUES = 1 << 15, 1 << 22
"""Of a chunk. They do not follow `memory=`, so they are small enough for any."""


def squared_distances(vectors: Tensor, prototypes: Tensor) -> Tensor:
    """(vector, prototype). Centring first keeps the matrix product accurate in float32."""
    centre = prototypes.detach().mean(dim=0)
    x, c = vectors - centre, prototypes - centre
    return (x.square().sum(dim=1, keepdim=True) + c.square().sum(dim=1) - 2 * x @ c.T).clamp(min=0)


def nearest(vectors: Tensor, prototypes: Tensor, chunked: bool = False) -> Tensor:
    """The row number of each vector's nearest prototype; `chunked` as by `in_chunks`."""
    centre = prototypes.detach().mean(dim=0)
    c = prototypes.detach() - centre
    offsets, weights = (c * (c + 2 * centre)).sum(dim=1), (-2 * c).T.contiguous()

    def search(x: Tensor) -> Tensor:
        return (x.detach() @ weights).add_(offsets).min(dim=1).indices

    return in_chunks(search, vectors) if chunked else search(vectors)


def in_chunks(
    function: Callable[..., Tensor], *tables: Tensor, size: int = 0, axis: int = 0
) -> Tensor:
    """`function` over the rows of `tables`, a fixed number at a time: `size`, or what suits.

    That bounds memory. The last chunk is padded, since the rounding of a matrix product depends
    on its shape, and a row's result must not depend on the tile it came in. With an `axis` of 1,
    read columns for rows.
    """
    width = math.prod(n for k, n in enumerate(tables[0].shape) if k != axis)
    size, results = size or max(1, min(_MOST_ROWS, _MOST_VALUES // width)), []
    for parts in zip(*(table.split(size, axis) for table in tables), strict=True):
        rows = parts[0].shape[axis]
        if rows < size:
            parts = tuple(pad(p, (0, 0) * (p.ndim - 1 - axis) + (0, size - rows)) for p in parts)
        results.append(function(*(part.contiguous() for part in parts)).narrow(axis, 0, rows))
    return torch.cat(results, axis)


def revive(
    prototypes: Tensor, vectors: Tensor, distances: Callable[[Tensor, Tensor], Tensor]
) -> None:
    """Moves each prototype that is nearest to none of `vectors` onto the one that fits worst."""
    for _ in prototypes:
        misfit, own = distances(vectors, prototypes).min(dim=1)
        members = torch.bincount(own, minlength=len(prototypes))
        if members.all():
            return
        prototypes[members.argmin()] = vectors[misfit.argmax()]


def seed_prototypes(vectors: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """Greedy k-means++: each new prototype is the best of a few, drawn by squared distance."""
    trials = 2 + int(math.log(count))

    def draw(weights: Tensor) -> Tensor:
        chances = torch.rand(trials, generator=generator).to(weights.device)
        running = weights.double().cumsum(dim=0)
        return torch.searchsorted(running, chances * running[-1]).clamp(max=len(weights) - 1)

    chosen = [vectors[draw(torch.ones_like(vectors[:, 0]))[:1]]]
    misfit = squared_distances(vectors, chosen[0])[:, 0]
    for _ in range(count - 1):
        candidates = vectors[draw(misfit)]
        outcomes = torch.minimum(misfit[:, None], squared_distances(vectors, candidates))
        best = outcomes.sum(dim=0).argmin(dim=0, keepdim=True)
        chosen.append(candidates[best])
        misfit = outcomes[:, best][:, 0]
    return torch.cat(chosen)
