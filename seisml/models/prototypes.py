"""Nearest-prototype search and seeding. Vectors and prototypes are rows."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

_CHUNK_ROWS = {"cpu": 1 << 13, "cuda": 1 << 20}


def squared_distances(vectors: Tensor, prototypes: Tensor) -> Tensor:
    """(vector, prototype). Centring first keeps the matrix product accurate in float32."""
    centre = prototypes.detach().mean(dim=0)
    x, c = vectors - centre, prototypes - centre
    return (x.square().sum(dim=1, keepdim=True) + c.square().sum(dim=1) - 2 * x @ c.T).clamp(min=0)


def nearest(vectors: Tensor, prototypes: Tensor) -> Tensor:
    """The row number of each vector's nearest prototype."""
    centre = prototypes.mean(dim=0)
    c = prototypes - centre
    return torch.addmm(c.square().sum(dim=1), vectors - centre, c.T, alpha=-2).min(dim=1).indices


def in_chunks(function: Callable[..., Tensor], *tables: Tensor) -> Tensor:
    """`function` over the rows of `tables`, a fixed number at a time.

    That bounds memory. The last chunk is padded, since the rounding of a matrix product depends
    on its shape, and a row's result must not depend on the tile it came in.
    """
    size, results = _CHUNK_ROWS.get(tables[0].device.type, 1 << 13), []
    for parts in zip(*(table.split(size) for table in tables), strict=True):
        rows = len(parts[0])
        padded = (torch.nn.functional.pad(part, (0, 0, 0, size - rows)) for part in parts)
        results.append(function(*(part.contiguous() for part in padded))[:rows])
    return torch.cat(results)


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
