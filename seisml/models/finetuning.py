"""One copy of a network for each trace, all trained at once."""

import torch
from torch import Tensor
from torch.func import functional_call, vmap

from seisml.models.equalizer import Equalizer, misfit

Weights = dict[str, Tensor]


def apply_each(model: Equalizer, weights: Weights, traces: Tensor) -> Tensor:
    """Puts each trace through a network with its own weights, and returns (trace, sample).

    Args:
        model: The network whose layers are used.
        weights: From `fine_tune`.
        traces: (trace, channel, sample).
    """

    def one(trace_weights: Weights, trace: Tensor) -> Tensor:
        output: Tensor = functional_call(model, trace_weights, (trace[None],))
        return output[0]

    outputs: Tensor = vmap(one)(weights, traces)
    return outputs


def fine_tune(
    model: Equalizer, traces: Tensor, targets: Tensor, masks: Tensor, steps: int, rate: float
) -> Weights:
    """Trains a copy of a network for each trace, and returns weights with a first axis of traces.

    The loss is a sum over traces, and Adam treats each weight alone, so each trace gets what a loop
    over single traces would give it. `model` is not changed.

    Args:
        model: The network whose layers are used.
        traces: (trace, channel, sample).
        targets: (trace, sample).
        masks: Of the same shape, 1 at the samples to fit.
        steps: The steps of Adam, from the weights of `model`.
        rate: Adam's step size.
    """
    weights = {
        name: value.detach().expand(len(traces), *value.shape).clone().requires_grad_()
        for name, value in model.named_parameters()
    }
    optimizer = torch.optim.Adam(weights.values(), lr=rate, fused=not traces.is_meta)
    with torch.enable_grad():
        for _ in range(steps):
            optimizer.zero_grad()
            misfit(apply_each(model, weights, traces), targets, masks, model.loss).sum().backward()
            optimizer.step()
    return {name: value.detach() for name, value in weights.items()}
