"""Finds stripes in a field by its spectrum, and makes the filter that gives them back.

Stripes of one direction, periodic or not, put their power on one line through the origin of the
spectrum. Geology spreads its own over the directions beside that line too.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
import torch.nn.functional as functional
from scipy.fft import next_fast_len
from torch import Tensor

from seisml.ops.nodes import TINY, local_ratio, ratio
from seisml.ops.spectrum import power_of

PATCH, REACH = 64, 24
"""The most traces across a patch whose spectrum is taken, and the filter's reach each way."""
_SIZE, _ANGLES, _RADII = 2 * PATCH, 180, 48
"""The size of the spectrum, and of its polar form."""
_LONGEST = 14
"""The longest distance between stripes, in traces. Longer waves are taken for geology."""
_BESIDE = 30
"""The degrees to each side of a direction over which the geology's power is taken."""
_FAINTEST = 0.05
"""A line with less than this share of the strongest one's power is taken for its leakage."""
_LEAST_SINE = 0.28
"""Two directions differ by at least 16°, which has this sine. Closer ones are one line."""
_BAND = 3 / PATCH
"""How far from its line a stripe's power may lie, in cycles a trace."""


@dataclass(frozen=True)
class Stripes:
    """The stripes in one field.

    Args:
        directions: Those along which they run, in degrees from along an inline toward rising
            inlines, on the grid of traces.
        kernel: (2 `REACH` + 1,) * 2, which turns the field into the stripes themselves.
        by_time: (n,), the share of that estimate that stands out at each time.
    """

    directions: Sequence[int]
    kernel: Tensor
    by_time: Tensor

    def of(self, field: Tensor) -> Tensor:
        """Returns the stripes in a `field`, no longer as a Laplacian. The halo is `REACH`."""
        # What wraps around falls in the first `REACH` lines, which are cut off.
        size = [next_fast_len(max(n, REACH + 1) + REACH, real=True) for n in field.shape[:2]]
        i, j = (slice(REACH, REACH + n) for n in field.shape[:2])
        spectrum = torch.fft.rfft2(field.movedim(-1, 0), size) * torch.fft.rfft2(self.kernel, size)
        found = torch.fft.irfft2(spectrum, size)[:, i, j].movedim(0, -1)
        return (found * self.by_time).contiguous()


def spectra(maps: Tensor) -> Tensor:
    """Returns the power spectra of (inline, crossline, n) `maps`, as (n, k, k) about the middle."""
    maps = maps[:PATCH, :PATCH].movedim(-1, 0)
    i, j = (torch.hann_window(n + 2, False, device=maps.device)[1:-1] for n in maps.shape[1:])
    spectrum = torch.fft.fft2(maps * i[:, None] * j, (_SIZE, _SIZE))
    return torch.fft.fftshift(power_of(spectrum), dim=(1, 2))


def find_stripes(powers: Tensor, least: float, is_noise: bool) -> Stripes | None:
    """Returns the stripes in a field, or None if none stand out.

    Args:
        powers: (n, k, k), its `spectra` at each time.
        least: How many times the geology's power a stripe must have.
        is_noise: Whether the field is the image itself. Its spectrum is then only lowered to the
            geology's, since a gap would show as a stripe too.
    """
    power = ratio(powers, powers.sum(dim=(1, 2), keepdim=True)).mean(dim=0)
    k = (torch.arange(_SIZE, device=power.device) - _SIZE // 2) / _SIZE
    down, across = torch.meshgrid(k, k, indexing="ij")
    polar = _polar(power)
    beside = torch.cat([polar[-_BESIDE:], polar, polar[:_BESIDE]]).unfold(0, 2 * _BESIDE + 1, 1)
    usual = beside.median(dim=-1).values.clamp(min=TINY)
    if not (directions := _directions(polar, usual, least)):
        return None
    radii = torch.hypot(down, across)
    angles = (torch.atan2(down, across).rad2deg().round().long() % _ANGLES).flatten()
    rings = (radii * 2 * _RADII).round().long().clamp(1, _RADII).flatten() - 1
    geology = usual[angles, rings].view_as(power)
    turns = power.new_tensor(directions).deg2rad()[:, None, None]
    is_near = ((down * turns.cos() - across * turns.sin()).abs() < _BAND).any(dim=0)
    excess = power / geology
    is_stripe = (
        is_near
        * (excess - 1).div(least**0.5 - 1).clamp(0, 1)
        * (2 * _LONGEST * radii - 1.5).clamp(0, 1)
    )
    share = is_stripe * (1 - excess.clamp(min=1) ** (-0.5 if is_noise else -1))
    response = 2 * ((2 * math.pi * down).cos() + (2 * math.pi * across).cos()) - 4
    kernel = torch.fft.fftshift(
        torch.fft.ifft2(torch.fft.ifftshift(share / response.clamp(max=-1e-3))).real
    )
    lines = slice(_SIZE // 2 - REACH, _SIZE // 2 + REACH + 1)
    taper = (2.5 * (1 - radii * _SIZE / (REACH + 1))).clamp(0, 1)
    along = [(direction + 90) % _ANGLES for direction in directions]
    return Stripes(along, (kernel * taper)[lines, lines], _by_time(powers, share, geology))


def _polar(power: Tensor) -> Tensor:
    """(angle, radius), from the crossline's wavenumber toward the inline's."""
    angles = torch.arange(_ANGLES, device=power.device).deg2rad()[:, None]
    radii = torch.arange(1, _RADII + 1, device=power.device) / _RADII
    places = torch.stack([radii * angles.cos(), radii * angles.sin()], dim=-1)
    closed = functional.pad(power[None, None], (0, 1, 0, 1), mode="circular")
    return functional.grid_sample(closed, places[None], align_corners=True)[0, 0]


def _directions(power: Tensor, usual: Tensor, least: float) -> list[int]:
    """The angles of the lines that stand out of two polar spectra, the strongest first."""
    radii, angles = np.arange(1, _RADII + 1) / (2 * _RADII), np.arange(_ANGLES)[:, None]
    excess, strength = ((power / (least * usual)).log().cpu().numpy(), power.cpu().numpy())
    is_left, strongest = (excess > 0) & (radii > 1 / _LONGEST), 0.0
    found: list[int] = []
    while True:
        lines = (strength * is_left).sum(axis=-1) * (excess.sum(axis=-1, where=is_left) > 1)
        if lines.max() <= _FAINTEST * (strongest := strongest or lines.max()):
            return found
        found.append(int(lines.argmax()))
        apart = np.abs(np.sin(np.radians(angles - found[-1])))
        is_left &= (radii * apart > _BAND) & (apart > _LEAST_SINE)


def _by_time(powers: Tensor, share: Tensor, geology: Tensor) -> Tensor:
    """Each time's excess in the stripes is set against its own power elsewhere."""
    inside, outside = (
        (powers * (where / geology)).sum(dim=(1, 2)) / where.sum()
        for where in (share, 1.0 * (share == 0))
    )
    reach = len(powers) // 40
    excess = local_ratio(inside[None, None], outside[None, None], 0, reach)[0, 0]
    return (excess - 1).clamp(0, 1)
