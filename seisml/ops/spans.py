"""Which samples of a trace hold data. Zeros at either end are a mute, and all zeros is dead."""

import torch
from torch import Tensor

from seisml.kernels.expand import expand
from seisml.kernels.outline import outline


def live_spans(volume: Tensor) -> Tensor:
    """Returns each trace's first live sample and one past its last, or (0, 0) if it is dead.

    Args:
        volume: (..., sample). The result is (..., 2).
    """
    return outline(volume)


def span_mask(spans: Tensor, samples: int) -> Tensor:
    """Returns (..., sample) with 1 inside the (..., 2) `spans`, for traces of so many `samples`."""
    ends = torch.ones(*spans.shape[:-1], min(samples, 2), device=spans.device)
    return expand(ends, max(samples - 1, 1), samples, spans)


def live_count(spans: Tensor, samples: int) -> Tensor:
    """Returns the fold, which is how many volumes are live, as (..., sample).

    Args:
        spans: (volume, ..., 2).
        samples: The length of a trace.
    """
    return span_mask(spans, samples).sum(dim=0)


def common_spans(a: Tensor, b: Tensor) -> Tensor:
    """Returns the samples that lie in both of the (..., 2) spans `a` and `b`."""
    first, stop = torch.maximum(a[..., 0], b[..., 0]), torch.minimum(a[..., 1], b[..., 1])
    return torch.stack([first, stop], dim=-1) * (stop > first)[..., None]


def union_spans(spans: Tensor) -> Tensor:
    """Returns (..., 2) spans from the first live sample of any volume to the last.

    Args:
        spans: (volume, ..., 2).
    """
    first, stop = spans.unbind(-1)
    end = stop.amax(dim=0)
    return torch.stack([torch.where(stop > first, first, end).amin(dim=0), end], dim=-1)


def whole_traces(spans: Tensor, samples: int) -> Tensor:
    """Returns spans that cover all `samples` of each trace that is live in `spans`."""
    live = spans[..., 1] > spans[..., 0]
    return torch.stack([torch.zeros_like(live), live], dim=-1).int() * samples
