"""Pre-stack inputs, as one plane for each input and offset class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.grid import ABSENT
from seisml.io.segy.survey import Plane, Survey
from seisml.io.segy.views import members
from seisml.io.segy.volume import Volume

_MIN_CLASS_FILL = 0.3


@dataclass(frozen=True)
class OffsetClass:
    """The planes of all inputs at one offset."""

    offset: float
    planes: list[Plane]


def classes_of_gathers(
    survey: Survey, width: float | None, key: str = "offsets.bin"
) -> list[OffsetClass]:
    """One class for each distinct offset, or for each bin of `width` centred on its multiples."""

    def labels(volume: Volume, signed: bool) -> np.ndarray:
        offsets = volume.trace_offsets[volume.index].astype(np.float64)
        offsets = offsets if signed else np.abs(offsets)
        binned = offsets if width is None else np.floor(offsets / width + 0.5) * width
        return np.where(volume.index != ABSENT, binned, np.nan)

    def classes(signed: bool) -> tuple[np.ndarray, np.ndarray]:
        """The offset of each, and the number of inputs that have it."""
        held = np.concatenate([np.unique(labels(volume, signed)) for volume in survey.volumes])
        return np.unique(held[~np.isnan(held)], return_counts=True)

    # The sign tells only on which side of the source the receiver lay.
    signed = classes(True)[1].mean() >= classes(False)[1].mean()
    labelled = [(volume, labels(volume, signed)) for volume in survey.volumes]
    values, inputs = classes(signed)
    if not signed:
        survey.matched.append("The inputs' offsets differ in sign, and are paired by their size.")
    fold = max(volume.index.shape[2] for volume in survey.volumes)
    if len(values) * _MIN_CLASS_FILL > fold:
        raise InputError(
            f"{survey.volumes[0].path}: the gathers have {len(values)} offset classes "
            f"({values[0]:g} to {values[-1]:g}) at a fold of {fold}, so most are empty. Set "
            f"{key} to the spacing of the offsets, or wider."
        )
    if len(survey.volumes) > 1 and inputs.max() < 2:
        raise InputError(
            f"{survey.volumes[0].path}: it shares no offset with the other inputs, so nothing can "
            f"be compared. Set {key} to the spacing of the offsets, or wider."
        )
    return [
        OffsetClass(
            float(value), [survey.plane(v, members(v, labels == value)) for v, labels in labelled]
        )
        for value in values
    ]


def classes_of_volumes(
    survey: Survey, groups: Sequence[Sequence[Volume]], values: Sequence[float] | None
) -> list[OffsetClass]:
    """`groups` holds each input's offset volumes, all in the same order."""
    count = len(groups[0])
    if any(len(group) != count for group in groups) or len(values or groups[0]) != count:
        sizes = ", ".join(str(len(group)) for group in groups)
        raise InputError(
            f"The lists in inputs hold {sizes} offset volumes. Give every azimuth the same "
            "offsets in the same order, and as many offsets.values if you set them."
        )
    if values is None:
        stated = [[float(np.median(v.trace_offsets)) for v in group] for group in groups]
        values = stated[0]
        for group, offsets in zip(groups, stated, strict=True):
            if len(set(offsets)) < count or not np.array_equal(
                np.argsort(offsets), np.argsort(values)
            ):
                raise InputError(
                    f"{group[0].path}: the headers give this azimuth's volumes the offsets "
                    f"{offsets}, "
                    "which repeat or are in another order than the first azimuth's. List the "
                    "volumes in one order, and set offsets.values if the headers have none."
                )
    if len({round(value) for value in values}) < count:
        raise InputError(f"offsets.values={list(values)} repeats an offset. Give each once.")
    return [
        OffsetClass(value, [survey.plane(group[k]) for group in groups])
        for k, value in enumerate(values)
    ]
