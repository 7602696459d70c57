"""Orders classes so that neighbours are alike, from the distances between them."""

import itertools

import numpy as np


def short_path(distances: list[list[float]]) -> list[int]:
    """Returns an order of the classes that reversing no stretch of it can shorten.

    Args:
        distances: (class, class).
    """
    order = list(range(len(distances)))

    def gap(a: int, b: int) -> float:
        return distances[order[a]][order[b]] if a >= 0 and b < len(order) else 0.0

    improved = True
    while improved:
        improved = False
        for a, b in itertools.combinations(range(len(order)), 2):
            if gap(a - 1, b) + gap(a, b + 1) < gap(a - 1, a) + gap(b, b + 1) - 1e-9:
                order[a : b + 1], improved = order[a : b + 1][::-1], True
    return order


def smooth_sheet(distances: list[list[float]], rows: int) -> list[int]:
    """Returns the classes row by row, such that swapping no two makes neighbours more alike.

    Args:
        distances: (class, class).
        rows: The rows of the sheet.
    """
    between, order = np.array(distances), np.arange(len(distances)).reshape(rows, -1)

    def roughness() -> float:
        return float(
            between[order[1:], order[:-1]].sum() + between[order[:, 1:], order[:, :-1]].sum()
        )

    best, improved, flat = roughness(), True, order.reshape(-1)
    while improved:
        improved = False
        for a, b in itertools.combinations(range(order.size), 2):
            flat[[a, b]] = flat[[b, a]]
            if roughness() < best - 1e-9:
                best, improved = roughness(), True
            else:
                flat[[a, b]] = flat[[b, a]]
    return list(flat.tolist())
