"""One copy of a network for each trace, all trained at once."""

import torch
from torch import Tensor
from torch.func import functional_call, vmap

from seisml.models.equalizer import Equalizer, misfit

Weights = dict[str, Tensor]


def apply_each(model: Equalizer, weights: Weights, traces: Tensor) -> Tensor:
    """(trace, channel, sample) to (trace, sample), each trace through its own weights."""

    def one(own: Weights, trace: Tensor) -> Tensor:
        output: Tensor = functional_call(model, own, (trace[None],))
        return output[0]

    outputs: Tensor = vmap(one)(weights, traces)
    return outputs


def fine_tune(
    model: Equalizer, traces: Tensor, targets: Tensor, masks: Tensor, steps: int, rate: float
) -> Weights:
    """The weights, with a first axis of traces, after `steps` of Adam from those of `model`.

    The loss is a sum over traces, and Adam treats each weight alone, so each trace gets what a
    loop over single traces would give it. `model` is not changed.

    Args:
        traces: (trace, channel, sample).
        targets: (trace, sample), fitted where `masks` is 1.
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
