"""Which samples of a trace hold data. Zeros at either end are a mute, and all zeros is dead."""

import torch
from torch import Tensor

from seisml.kernels.expand import expand
from seisml.kernels.outline import outline


def live_spans(volume: Tensor) -> Tensor:
    """(..., sample) to (..., 2): the first live sample and one past the last; (0, 0) if dead."""
    return outline(volume)


def span_mask(spans: Tensor, samples: int) -> Tensor:
    """(..., 2) to (..., sample): 1 where live and 0 elsewhere."""
    ends = torch.ones(*spans.shape[:-1], min(samples, 2), device=spans.device)
    return expand(ends, max(samples - 1, 1), samples, spans)


def live_count(spans: Tensor, samples: int) -> Tensor:
    """(volume, ..., 2) to (..., sample): how many of the volumes are live, which is the fold."""
    return span_mask(spans, samples).sum(dim=0)


def common_spans(a: Tensor, b: Tensor) -> Tensor:
    """Where both are live."""
    first, stop = torch.maximum(a[..., 0], b[..., 0]), torch.minimum(a[..., 1], b[..., 1])
    return torch.stack([first, stop], dim=-1) * (stop > first)[..., None]


def union_spans(spans: Tensor) -> Tensor:
    """(volume, ..., 2) to (..., 2): from the first live sample of any volume to the last."""
    first, stop = spans.unbind(-1)
    end = stop.amax(dim=0)
    return torch.stack([torch.where(stop > first, first, end).amin(dim=0), end], dim=-1)


def whole_traces(spans: Tensor, samples: int) -> Tensor:
    """Spans that cover all `samples` of each live trace."""
    live = spans[..., 1] > spans[..., 0]
    return torch.stack([torch.zeros_like(live), live], dim=-1).int() * samples
