"""What a report says of the tie: the gains, the wavelets and the noise that inputs share."""

from collections.abc import Iterator, Sequence

import numpy as np

from seisml.io.geometry.axis import Axis
from seisml.ops.tie.corrections import Corrections
from seisml.ops.tie.shared_noise import SharedNoise
from seisml.qc import charts
from seisml.qc.report import Picture

_STEEP_DB = 3.0
"""An input whose gain changes by more than this down a trace gets a warning. It is a factor of 1.4.
"""


def gain_range_db(curve: np.ndarray) -> float:
    """Returns how far a gain `curve` changes down a trace, in dB."""
    return float(20 * np.log10(curve.max() / curve.min()))


def wavelet_outcome(corrections: Corrections, image: int) -> str:
    """Returns a word or two on what the filters of `corrections` did to this `image`."""
    if not corrections.filters.changes(image):
        return "kept"
    return "matched, by time" if corrections.filters.varies(image) else "matched"


def tie_warnings(names: Sequence[str], gains: np.ndarray, shared: SharedNoise) -> Iterator[str]:
    """Names the inputs with a steep curve among the `gains`, and those with `shared` noise."""
    for name, curve in zip(names, gains, strict=True):
        if (decibels := gain_range_db(curve)) > _STEEP_DB:
            yield (
                f"The gain of {name} differs from the others' by {decibels:.0f} dB down the trace, "
                "and was matched to theirs. Check which of them has the true amplitudes."
            )
    for a, b in np.argwhere(np.triu(shared.correlations, 1)):
        if shared.copies[a, b]:
            yield (
                f"{names[b]} is a copy of {names[a]}, so the two count as one. Check that the "
                "right file was exported."
            )
        else:
            yield (
                f"{names[a]} and {names[b]} share noise (correlation "
                f"{shared.correlations[a, b]:.2f}), as overlapping sectors do. Together they count "
                f"as {2 / (1 + shared.correlations[a, b]):.1f} inputs."
            )


def corrections_picture(names: Sequence[str], corrections: Corrections, axis: Axis) -> Picture:
    """Returns the picture of the `corrections` of the inputs `names`, on their `axis`."""
    responses = corrections.filters.responses.mean(axis=1)
    responses = responses * np.exp(-1j * corrections.turns[0, :, None])
    responses = np.broadcast_to(responses, corrections.spectra.shape)
    power = np.nan_to_num(corrections.spectra / np.nanmax(corrections.spectra, axis=1)[:, None])
    return Picture(
        "The tie",
        "The gain and the filter that each input was given. A filter is drawn where the input has "
        "power. A flat line means that nothing was clear enough to correct.",
        charts.corrections(
            names, axis, corrections.gains, np.where(power > 1e-3, responses, np.nan)
        ),
    )
