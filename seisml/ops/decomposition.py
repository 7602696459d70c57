"""A volume split by dip, and the stack of those parts that agree with the geology.

After Nichols et al. and Gu et al., as Li et al. use them. Dips are in samples per trace.
"""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from seisml.ops.gradients import without_gradients
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.steered import steered_mean

REACH = 8
"""The traces each way that a dip filter spans. Chosen by hand: longer ones smear faults."""
CORE_RADIUS = 3
"""The radius, in traces, of the steered mean that `selective_stack` always keeps. Chosen by hand.
"""
_WAVENUMBERS = 256
"""The wavenumbers at which an ideal response is sampled. They are far more than the taps."""
_TAIL = 64
"""The samples of padding after a trace, so that the filters' tails do not wrap round."""


class DipFilters:
    """Filters along one lateral axis, each of which passes the dips near one of `centres`.

    Their responses overlap as triangles, the outer two take all steeper dips, and they sum to one.
    They are short, so the halo is `REACH`, and low frequencies are shared among them all.

    Args:
        centres: Ascending dips, in samples per trace.
        axis: 0 filters across the inlines, and 1 across the crosslines.
    """

    def __init__(self, centres: Sequence[float], axis: int) -> None:
        self.centres, self._axis = tuple(centres), axis

    def split(self, volume: Tensor) -> Iterator[Tensor]:
        """Yields the parts of an (inline, crossline, sample) `volume`, by ascending dip."""
        spectrum, responses, size = self._spectra(volume)
        for response in responses:
            part = torch.fft.irfft2(spectrum * response, size).movedim(1, self._axis)
            yield part[: volume.shape[0], : volume.shape[1], : volume.shape[2]]

    def _spectra(self, volume: Tensor) -> tuple[Tensor, Tensor, tuple[int, int]]:
        traces = next_fast_len(max(volume.shape[self._axis], REACH + 1) + REACH)
        size = traces, next_fast_len(volume.shape[2] + _TAIL, real=True)
        responses = _responses(self.centres, size, volume.device)
        return torch.fft.rfft2(volume.movedim(self._axis, 1), size), responses, size


@functools.lru_cache(maxsize=4)
@torch.inference_mode(False)
def _responses(centres: tuple[float, ...], size: tuple[int, int], device: torch.device) -> Tensor:
    """(part, wavenumber, frequency). They are real, so each filter is its own adjoint."""
    frequency = np.fft.rfftfreq(size[1]).clip(1e-9)
    dip = -np.fft.fftfreq(_WAVENUMBERS)[:, None] / frequency
    ideal = np.stack([np.interp(dip, centres, row) for row in np.eye(len(centres))])
    lags = np.arange(-REACH, REACH + 1)
    taper = np.cos(np.pi / 2 * lags / (REACH + 1))[:, None] ** 2
    taps = np.fft.ifft(ideal, axis=1)[:, lags] * taper
    waves = np.exp(-2j * np.pi * np.fft.fftfreq(size[0])[:, None] * lags)
    responses = (waves @ taps).real
    # At 0 Hz and Nyquist the spectrum of real data is Hermitian in wavenumber, and must stay so:
    # the CPU's inverse transform drops what is not, and cuFFT need not.
    ends = [0, -1] if size[1] % 2 == 0 else [0]
    columns = responses[..., ends]
    responses[..., ends] = (columns + columns[:, -np.arange(size[0])]) / 2
    return torch.from_numpy(responses.astype(np.float32)).to(device)


def dip_parts(volume: Tensor, centres: Sequence[float]) -> Iterator[tuple[float, float, Tensor]]:
    """Yields the inline dip, the crossline dip and the part, for each pair of `centres`.

    The parts sum to the volume. An axis of one trace has only the dip 0.

    The method is that of Li et al., "Post-migration image optimization of multi-azimuth legacy data
    in Central Santos Basin".

    Args:
        volume: (inline, crossline, sample), and the shape of each part.
        centres: Ascending dips, in samples per trace.
    """

    def along(block: Tensor, axis: int) -> Iterator[tuple[float, Tensor]]:
        if block.shape[axis] == 1:
            return iter([(0.0, block)])
        return zip(centres, DipFilters(centres, axis).split(block), strict=True)

    live = span_mask(live_spans(volume), volume.shape[-1])
    for inline_dip, fan in along(volume, 0):
        for crossline_dip, part in along(fan, 1):
            yield inline_dip, crossline_dip, part * live


@without_gradients
def selective_stack(
    volume: Tensor, dips: Tensor, tolerance: float, limit: float, strength: Tensor | float = 1.0
) -> Tensor:
    """Keeps the parts of a volume that dip as the geology does, and drops the others.

    Only what a short steered mean leaves is split. That spares the low frequencies and the survey's
    edges, where no filter can tell dips apart. The halo is `CORE_RADIUS + REACH`.

    The method is that of Li et al., "Post-migration image optimization of multi-azimuth legacy data
    in Central Santos Basin".

    Args:
        volume: (inline, crossline, sample), and the shape of the result.
        dips: (2, inline, crossline, sample): those of the geology, in samples per trace.
        tolerance: Parts within this of `dips` are kept, and those beyond twice this are dropped. It
            is in samples per trace.
        limit: The steepest geological dip, in samples per trace.
        strength: The share that is dropped, from 0 to 1, as a number or a tensor that broadcasts to
            `volume`.
    """
    spans, count = live_spans(volume), int(np.ceil(limit / tolerance)) + 2
    centres = (tolerance * np.arange(-count, count + 1)).tolist()
    kept = rough = volume - steered_mean(volume, dips, CORE_RADIUS, "full", spans)
    for axis in (0, 1):
        if volume.shape[axis] > 1:
            parts, kept = DipFilters(centres, axis).split(kept), torch.zeros_like(kept)
            for centre, part in zip(centres, parts, strict=True):
                kept.addcmul_(part, (2 - (dips[axis] - centre).abs_() / tolerance).clamp_(0, 1))
    return volume - (rough - kept) * strength * span_mask(spans, volume.shape[-1])
