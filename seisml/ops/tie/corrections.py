"""What is done to each trace of an image to give it the gain and the wavelet of the others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from seisml.kernels.tables import table
from seisml.ops.analytic import unrotate
from seisml.ops.extrapolation import extended, predictor
from seisml.ops.spans import span_mask
from seisml.ops.spectrum import power_of
from seisml.ops.tie.gains import bulk_gains, gain_curves, levels_differ
from seisml.ops.tie.overlaps import Array, Overlap, TimeWindows
from seisml.ops.tie.wavelets import Filters, design


@dataclass(frozen=True)
class Corrections:
    """A bulk phase and delay, a filter and a gain for each image, which are applied in that order.

    Args:
        turns: (2, image), the phase in radians and the delay in samples that are removed.
        filters: The wavelet filters.
        gains: (image, sample), the factors.
        spectra: (image, frequency), the power by which traces are continued past their ends, so
            that a filter sees no step there.
        period: The dominant period, in samples.
    """

    turns: Array
    filters: Filters
    gains: Array
    spectra: Array
    period: float

    @classmethod
    def of_phases(cls, phases: Array, traces: Tensor, windows: TimeWindows) -> "Corrections":
        """Returns the corrections that remove only a constant phase.

        Args:
            phases: (image,), in radians.
            traces: (image, trace, sample), some traces of each image, on the host.
            windows: The windows in which spectra are taken.
        """
        count, nodes = len(phases), windows.nodes
        spectra = power_of(windows.spectra(traces)).mean(dim=(1, 2)).numpy()
        turns, gains = np.stack([phases, np.zeros(count)]), np.ones((count, nodes.samples))
        return cls(turns, Filters.none(count), gains, spectra, nodes.period)

    def then(self, gains: Array, filters: Filters) -> "Corrections":
        """Returns these corrections, followed by further `gains` and `filters`."""
        return replace(self, gains=self.gains * gains, filters=self.filters.then(filters))

    def reshapes(self, image: int) -> bool:
        """Returns whether the wavelet of this `image` is changed."""
        return bool(self.turns[:, image].any() or self.filters.changes(image))

    @property
    def changed(self) -> list[int]:
        """The numbers of the images that are changed at all."""
        return [k for k, gain in enumerate(self.gains) if self.reshapes(k) or np.any(gain != 1)]

    def apply(self, images: Tensor, spans: Tensor) -> Tensor:
        """Corrects (image, ..., sample) `images` in place. They stay zero outside `spans`."""
        for k in self.changed:
            if self.reshapes(k):
                weights, (phase, delay) = predictor(self.spectra[k], self.period), self.turns[:, k]
                margin, traces = weights.shape[1], extended(images[k], weights)
                traces = unrotate(traces, phase, self.period, delay) if phase or delay else traces
                images[k] = self.filters.apply(k, traces, -margin)[..., margin:-margin]
                images[k] *= span_mask(spans[k], images.shape[-1])
            images[k] *= table(self.gains[k], images.device)
        return images


def without_reference(
    overlaps: Sequence[Overlap], noise_length: float, gains: bool = True, wavelets: bool = True
) -> tuple[Array, Filters]:
    """Finds the gains and the filters that bring images together, with none as the reference.

    The images are taken to be on one scale, unless their noise cannot explain how they differ.

    Args:
        overlaps: The samples of every two images, aligned.
        noise_length: The noise's correlation length, in traces.
        gains: Whether to find the (image, sample) gains.
        wavelets: Whether to find the filters.
    """
    count, samples = overlaps[0].images, overlaps[0].windows.nodes.samples

    def levels(some: Sequence[Overlap]) -> Array:
        if not (gains and levels_differ(some, noise_length)):
            return np.ones((count, samples))
        curves = gain_curves(some, None, noise_length)
        factors = bulk_gains([overlap.scaled(curves) for overlap in some], None, noise_length)
        return np.asarray(factors[:, None] * curves)

    factors, filters = levels(overlaps), Filters.none(count)
    if wavelets:
        filters, _ = design([overlap.scaled(factors) for overlap in overlaps], None, noise_length)
    if filters.change_any:
        factors = levels([*map(filters.on, overlaps)])  # a filter moves the level too
    return factors, filters
