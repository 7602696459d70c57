"""Finds the wavelet's phase and the data's scale, from the block that has changed most.

Seismic amplitudes have no unit, and a wavelet's spectrum does not tell its phase. But only with the
right ones does one simple change of velocity explain both the reflections and the delay.
"""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from seisml.ops.rock.block import Block, RockChange
from seisml.ops.rock.inversion import DelayData, change_dips, invert
from seisml.ops.rock.physics import USUAL_REFLECTIVITY, Response, filtered
from seisml.ops.rock.solver import Solver
from seisml.ops.steered import steered_mean

_PHASES, _SCALES = np.arange(8) * math.pi / 4, np.geomspace(0.4, 2.5, 5)
"""The phases that are tried, each with so many times the usual reflectivity. Finer steps would
follow the noise, in which a turn of the phase passes for a move of the layer."""
_TRACES, _RADIUS, _ITERATIONS = 32, 3, 60
"""The traces that are tried, the half-width of the mean that each is, and the solver's steps."""
_DENSITY_COST = 10.0
"""Density is all but ruled out in the trials, since it could make up for a wrong phase."""
_UNUSUAL_PHASES = np.array([0, 0.06, 0.03, 0.07, 0.015, 0.07, 0.03, 0.06])
"""The share that is added to the cost of each phase. It decides where the data do not: most surveys
are made zero phase, with one polarity or the other, and noise easily passes for a turn of 45°."""
_FIRST_SCALE, _SCALE_RANGE = 1.5, (0.4, 2.5)
"""The reflectivity that its measure starts from, and its range, in usual ones. It starts high, as
density can take up what velocity leaves, but not the reverse."""


def fitted_phase(block: Block, response: Response) -> float:
    """Returns the phase of `response`, in radians, that explains a `block` of one date best."""
    date, rows = block.dates[0], block.rows
    difference, _, delay = date.align(block.base, RockChange.none(block.base), rows.nodes)
    means = steered_mean(difference / block.noise, change_dips(difference, rows.nodes), _RADIUS)
    delays = DelayData(block, [delay])
    means, late = (
        field[::2, ::2].flatten(0, 1) for field in (means, delays.of(date, delay, _RADIUS))
    )
    # The first of the whitened delays is a static. The rest show those that the rock casts.
    sizes = (values.square().sum(dim=-1) for values in (means[:, rows.seen], late[:, 1:]))
    tried = torch.cat([size.argsort(descending=True)[: _TRACES // 2] for size in sizes])
    turned = (filtered(means[tried], replace(response, phase=p).whitening) for p in _PHASES)
    data = torch.stack([torch.cat([seen[:, rows.seen], late[tried]], -1) for seen in turned])[None]

    def cost(scale: float) -> Tensor:
        scaled = replace(response, reflectivity=scale * USUAL_REFLECTIVITY)
        forward = block.forward(scaled, delays.whitening)
        solver = Solver(data.shape[:-1], forward, rows.edges, None, _DENSITY_COST)
        solver.improve(data, torch.ones_like(data), _ITERATIONS)
        return solver.cost(data)[0]

    # At a scale of zero a change casts no delay, as one of density does.
    costs = torch.stack([cost(float(scale)) for scale in _SCALES]).minimum(cost(0.0))
    totals = costs.sum(dim=(0, 2)).cpu().numpy() * (1 + _UNUSUAL_PHASES)
    return float(_PHASES[totals.argmin()])


def fitted_reflectivity(block: Block, response: Response) -> float:
    """Returns the reflectivity at which the changes that cast a delay need no change of density.

    Args:
        block: Holds one date.
        response: Has the spectra and the phase.
    """
    first = replace(response, reflectivity=_FIRST_SCALE * USUAL_REFLECTIVITY)
    velocity, density = invert(block, first).unbind(-2)
    alone, shared = (float((velocity * part).sum()) for part in (velocity, velocity + density))
    scale = _FIRST_SCALE * alone / shared if shared > 0 else 1.0
    return USUAL_REFLECTIVITY * float(np.clip(scale, *_SCALE_RANGE))
