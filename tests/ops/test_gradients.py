"""Each public operator has the slope of its own result, or refuses to give one."""

import pytest
import torch
from helpers import tensor

from seisml.ops.decomposition import dip_parts, selective_stack
from seisml.ops.demultiple import Demultiple
from seisml.ops.dips import estimate_dips
from seisml.ops.flattening import flatten_gathers
from seisml.ops.resolution import compensate_q
from seisml.ops.shifts import apply_shifts
from seisml.ops.smoothing import structural_smooth
from seisml.ops.spans import live_spans
from seisml.ops.steered import steered_mean, steered_median
from seisml.synthetic.earth import Earth

VOLUME = tensor(Earth((7, 8, 60), seed=1).image())
VOLUME[2, 3] = VOLUME[4:, :, :11] = 0
SPANS = live_spans(VOLUME)


def noise(*shape, seed=0):
    return torch.randn(shape, generator=torch.Generator().manual_seed(seed))


SHIFTS, DIPS = 3 * noise(*VOLUME.shape), 0.6 * noise(2, *VOLUME.shape)
LINEAR = {
    "warp": lambda x: apply_shifts(x, SHIFTS),
    "warp in mutes": lambda x: apply_shifts(x, SHIFTS, SPANS),
    "central mean": lambda x: steered_mean(x, DIPS, 2, "central", SPANS),
    "full mean": lambda x: steered_mean(x, DIPS, 3, "full", SPANS),
    "two means": lambda x: steered_mean(
        torch.stack([x, -x]), DIPS, spans=SPANS.expand(2, -1, -1, -1)
    ),
    "q": lambda x: compensate_q(x * (VOLUME != 0), torch.linspace(0, 0.5, 60)),
    "dip parts": lambda x: next(dip_parts(x * (VOLUME != 0), [-1.0, 1.0]))[2],
}


@pytest.mark.parametrize("name", LINEAR)
def test_the_gradient_by_the_volume_is_the_kernels_adjoint(name):
    x = noise(*VOLUME.shape, seed=1).requires_grad_()
    result = LINEAR[name](x)
    weights, other = noise(*result.shape, seed=2), noise(*VOLUME.shape, seed=3)
    (result * weights).sum().backward()
    expected = float((LINEAR[name](other) * weights).sum())
    assert float((x.grad * other).sum()) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize(
    ("operator", "point"),
    [
        (lambda x: apply_shifts(VOLUME, x), SHIFTS),
        (lambda x: apply_shifts(VOLUME, x, SPANS), SHIFTS),
        (lambda x: steered_mean(VOLUME, x), 0.2 * DIPS.tanh()),
        (lambda x: steered_mean(VOLUME, x, 2, "full"), 0.2 * DIPS.tanh()),
        (lambda x: compensate_q(VOLUME, x), torch.linspace(0.05, 0.5, 60)),
    ],
    ids=["shifts", "shifts in mutes", "dips", "dips, full", "loss"],
)
def test_the_gradient_by_a_field_is_the_kernels_slope(operator, point):
    point, weights = point.clone().requires_grad_(), noise(*VOLUME.shape)
    (operator(point) * weights).sum().backward()
    with torch.no_grad():
        step = 1e-3 * point.grad / point.grad.std()
        change = ((operator(point + step) - operator(point - step)) * weights).sum() / 2
        assert float((point.grad * step).sum()) == pytest.approx(float(change), rel=0.02)


@pytest.mark.parametrize(
    "operator",
    [
        estimate_dips,
        lambda x: steered_median(x, DIPS),
        lambda x: structural_smooth(volume=x, dips=DIPS, period=9),
        lambda x: selective_stack(x, DIPS, 0.5, 1.0),
        lambda x: flatten_gathers(x, 9, 3, 20),
        lambda x: Demultiple((-5, 20), 8, 8.0, 9, iterations=2).multiples(x, range(1, 9)),
    ],
)
def test_the_others_still_run_but_refuse_a_gradient(operator):
    result = operator(VOLUME.clone().requires_grad_())
    assert torch.equal(result, operator(VOLUME))
    with pytest.raises(NotImplementedError, match="has no gradient"):
        result.sum().backward()
