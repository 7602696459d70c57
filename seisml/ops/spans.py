"""Which samples of a trace hold data. Zeros at either end are a mute, and all zeros is dead."""

import torch
from torch import Tensor


def live_spans(volume: Tensor) -> Tensor:
    """(..., sample) to (..., 2): the first live sample and one past the last; (0, 0) if dead."""
    samples = volume.shape[-1]
    nonzero = volume.bool().view(torch.uint8)
    alive, first = nonzero.max(dim=-1)
    stop = samples - nonzero.flip(-1).max(dim=-1).indices
    return (torch.stack([first, stop], dim=-1) * alive[..., None]).int()


def span_mask(spans: Tensor, samples: int) -> Tensor:
    """(..., 2) to (..., sample): 1 where live and 0 elsewhere."""
    t = torch.arange(samples, device=spans.device, dtype=torch.float32)
    first, stop = spans.float()[..., None].unbind(-2)
    # One array, changed in place: masks are made often enough to show in a profile.
    return (t - (first + stop - 1) / 2).abs_().neg_().add_((stop - first + 1) / 2).clamp_(0, 1)


def union_spans(spans: Tensor) -> Tensor:
    """(volume, ..., 2) to (..., 2): from the first live sample of any volume to the last."""
    first, stop = spans.unbind(-1)
    end = stop.amax(dim=0)
    return torch.stack([torch.where(stop > first, first, end).amin(dim=0), end], dim=-1)


def whole_traces(spans: Tensor, samples: int) -> Tensor:
    """Spans that cover all `samples` of each live trace."""
    live = spans[..., 1] > spans[..., 0]
    return torch.stack([torch.zeros_like(live), live], dim=-1).int() * samples
