"""Subtraction of a noise model in the curvelet domain.

After Yu and Yan's idea, as Li et al. use it. Gathers are (gather, offset, sample).
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from seisml.kernels.convolve import convolve
from seisml.ops.nodes import TINY
from seisml.ops.spectrum import power_of

_SCALES = 4
"""The transform's scales. Chosen by hand: the coarsest then lies below the seismic band."""
_BLOCK = 16
"""A gather is padded to a multiple of this many traces and samples, which four scales need."""
_MARGIN = 8
"""The least padding on each side, in traces and samples, so that events do not wrap round."""
_CAUTION, _PROTECTION = 1.5, 2.0
"""How strongly the power of what neither model explains, and that of the signal, damp the fit,
beside the noise model's own power. Chosen by hand."""


class Curvelets:
    """The uniform discrete curvelet transform, a tight frame, on padded gathers.

    The windows are those of the `curvelets` package. Its transform takes one gather at a time, so
    they are applied here.

    Args:
        shape: The offsets and samples of a gather.
        device: Where the tensors lie.
    """

    def __init__(self, shape: tuple[int, int], device: torch.device) -> None:
        self._shape = shape
        rows, columns = (-(-(size + 2 * _MARGIN) // _BLOCK) * _BLOCK for size in shape)
        self._padded, self._wedges = (rows, columns), _wedges((rows, columns), device)

    def forward(self, gathers: Tensor) -> list[Tensor]:
        """Returns the complex coefficients of `gathers`, as one tensor for each scale and dip."""
        spectra, coefficients = torch.fft.fft2(gathers, self._padded, norm="ortho").flatten(1), []
        for wedge in self._wedges:
            folded = spectra.new_zeros(len(gathers), math.prod(wedge.shape))
            folded.index_add_(1, wedge.folded, spectra[:, wedge.cells] * wedge.window)
            coefficients.append(torch.fft.ifft2(folded.view(-1, *wedge.shape), norm="ortho"))
        return coefficients

    def adjoint(self, coefficients: list[Tensor]) -> Tensor:
        """Returns the gathers that have these `coefficients`. The adjoint is also the inverse."""
        spectra = coefficients[0].new_zeros(len(coefficients[0]), math.prod(self._padded))
        for wedge, values in zip(self._wedges, coefficients, strict=True):
            folded = torch.fft.fft2(values, norm="ortho").flatten(1)
            spectra.index_add_(1, wedge.cells, folded[:, wedge.folded] * wedge.window)
        gathers: Tensor = torch.fft.ifft2(spectra.view(-1, *self._padded), norm="ortho").real
        return gathers[:, : self._shape[0], : self._shape[1]]


class _Wedge(NamedTuple):
    """A window over `cells` of the 2D spectrum, and where they fold to once it is decimated."""

    cells: Tensor
    window: Tensor
    folded: Tensor
    shape: tuple[int, int]


@functools.lru_cache(maxsize=16)
def _wedges(shape: tuple[int, int], device: torch.device) -> list[_Wedge]:
    from curvelets.numpy import UDCT  # slow to import, and few runs need it

    transform, wedges = UDCT(shape, num_scales=_SCALES), []
    for scale, directions in enumerate(transform.windows):
        for direction, windows in enumerate(directions):
            rows, columns = map(int, shape // transform.decimation_ratios[scale][direction])
            for window in windows:
                i, j = np.unravel_index(window.indices, shape)
                # But for the coarsest, a wedge stands for its mirror image too.
                values = window.values.astype(np.float32) * (2**0.5 if scale else 1)
                tables = window.indices.astype(np.int64), values, i % rows * columns + j % columns
                cells, taper, folded = (torch.from_numpy(table).to(device) for table in tables)
                wedges.append(_Wedge(cells, taper, folded, (rows, columns)))
    return wedges


def matched_noise(gathers: Tensor, signal: Tensor, noise: Tensor) -> Tensor:
    """Fits the amplitude and phase of a noise model to the data, at each scale, dip and place.

    Each coefficient `n` is multiplied by `1 + <r n*> / <|n|^2 + a |r|^2 + b |s|^2>`, where `s` is
    the signal model and `r` what neither explains. So the fit cannot eat into strong signal.

    Args:
        gathers: (gather, offset, sample).
        signal: The model of the signal, of the same shape.
        noise: The model of the noise, of the same shape, as is the result.
    """
    curvelets = Curvelets((gathers.shape[1], gathers.shape[2]), gathers.device)
    wedges = curvelets.forward(torch.cat([gathers - signal - noise, signal, noise]))
    return curvelets.adjoint([_matched(*wedge.chunk(3)) for wedge in wedges])


def _matched(unexplained: Tensor, signal: Tensor, noise: Tensor) -> Tensor:
    shared = unexplained * noise.conj()
    power = power_of(noise) + _CAUTION * power_of(unexplained) + _PROTECTION * power_of(signal)
    sums = convolve(torch.stack([shared.real, shared.imag, power]).float(), [1.0, 1.0, 1.0], -1)
    return noise * (1 + torch.complex(sums[0], sums[1]) / sums[2].clamp(min=TINY))
