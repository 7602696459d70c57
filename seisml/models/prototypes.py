"""Nearest-prototype search and seeding. Vectors and prototypes are rows."""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from seisml.models.chunks import in_chunks


def squared_distances(vectors: Tensor, prototypes: Tensor) -> Tensor:
    """Returns the squared Euclidean distances, as (vector, prototype).

    Centring first keeps the matrix product accurate in float32.

    Args:
        vectors: (vector, feature).
        prototypes: (prototype, feature).
    """
    centre = prototypes.detach().mean(dim=0)
    x, c = vectors - centre, prototypes - centre
    return (x.square().sum(dim=1, keepdim=True) + c.square().sum(dim=1) - 2 * x @ c.T).clamp(min=0)


def nearest(vectors: Tensor, prototypes: Tensor, chunked: bool = False) -> Tensor:
    """Returns the row number of each vector's nearest prototype.

    Args:
        vectors: (vector, feature).
        prototypes: (prototype, feature).
        chunked: Whether to search by `in_chunks`, so that no result depends on the other rows.
    """
    centre = prototypes.detach().mean(dim=0)
    c = prototypes.detach() - centre
    offsets, weights = (c * (c + 2 * centre)).sum(dim=1), (-2 * c).T.contiguous()

    def search(x: Tensor) -> Tensor:
        return (x.detach() @ weights).add_(offsets).min(dim=1).indices

    return in_chunks(search, vectors) if chunked else search(vectors)


def revive(
    prototypes: Tensor, vectors: Tensor, distances: Callable[[Tensor, Tensor], Tensor]
) -> None:
    """Moves each prototype that is nearest to no vector onto the vector that fits worst.

    Args:
        prototypes: (prototype, feature).
        vectors: (vector, feature).
        distances: Gives the (vector, prototype) distances.
    """
    for _ in prototypes:
        misfit, classes = distances(vectors, prototypes).min(dim=1)
        members = torch.bincount(classes, minlength=len(prototypes))
        if members.all():
            return
        prototypes[members.argmin()] = vectors[misfit.argmax()]


def seed_prototypes(vectors: Tensor, count: int, generator: torch.Generator) -> Tensor:
    """Draws first prototypes by greedy k-means++: each is the best of a few distant vectors.

    Args:
        vectors: (vector, feature).
        count: How many to draw.
        generator: Gives the random numbers.
    """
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
