"""The one sampler: where its windows lie, and what it holds out."""

import itertools

import numpy as np
import pytest

from seisml.data.samplers import WindowSampler


def spans_of(shape, first=0):
    return np.broadcast_to([first, shape[2]], (1, *shape[:2], 2)).copy()


@pytest.mark.parametrize("seed", range(20))
def test_covering_windows_tile_a_small_survey_and_hold_some_out(seed):
    rng = np.random.default_rng(seed)
    shape, largest = rng.integers(1, 60, 3), rng.integers(5, 30, 3)
    sampler = WindowSampler.covering(shape, largest, 10**9, held_out=0.3)
    assert all(
        size % 2 and size <= most + 1 for size, most in zip(sampler.window, largest, strict=True)
    )
    draw, seen = sampler.draw(spans_of(shape), seed), np.zeros(shape, int)
    half = np.array(sampler.window) // 2
    for centre in draw.positions[:, 1:]:
        seen[*map(slice, (centre - half).clip(0), centre + half + 1)] += 1
    assert seen.min() == 1
    assert np.array_equal(draw.training, ~draw.held_out)
    assert draw.training.any()
    assert draw.held_out.any() == (len(draw.positions) > 1)


def test_a_large_survey_is_sampled_within_the_budget_and_never_where_it_is_dead():
    spans = spans_of((200, 300, 500), first=250)
    spans[:, :100] = 0
    sampler = WindowSampler.covering((200, 300, 500), (25, 25, 51), 400_000)
    positions = sampler.draw(spans, 0).positions
    assert len(positions) == 400_000 // (25 * 25 * 51)
    assert (positions[:, 1] >= 100).all()
    assert (positions[:, 3] + 25 >= 250).all()
    assert np.array_equal(positions, sampler.draw(spans, 0).positions)
    assert not np.array_equal(positions, sampler.draw(spans, 1).positions)


def test_no_training_window_overlaps_a_held_out_one():
    draw = WindowSampler((3, 3, 5), 600).draw(spans_of((60, 70, 40)), 0)
    assert 0.1 < draw.held_out.mean() < 0.3
    training, held = (draw.positions[mask, 1:] for mask in (draw.training, draw.held_out))
    assert all((abs(a - b) >= (3, 3, 5)).any() for a, b in itertools.product(training, held))
