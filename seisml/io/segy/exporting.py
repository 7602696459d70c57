"""Writes an array as SEG-Y, under the headers of a volume."""

import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.io.segy.gathers import Gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Floats, Volume
from seisml.io.segy.writer import SegyWriter


def write_volume(
    path: str | os.PathLike[str], data: Any, like: Volume, overwrite: bool = False
) -> Path:
    """Writes `data` as SEG-Y in IEEE floats, with the traces, order and headers of `like`.

    The file appears whole or not at all. Cells in which `like` has no trace are left out.

    Args:
        data: An array or a tensor of the shape that `like.read()` has: (inline, crossline,
            sample), with a fold axis before the last for gathers.
        like: A volume from `open_volume` or `as_volume`.
        overwrite: Replace an existing file. The file of `like` itself is never replaced.

    Returns:
        The absolute path of the new file.
    """
    target = absolute(os.fspath(path))
    if not isinstance(like, Volume):
        raise InputError(f"like={like!r} is no volume. Open it with seisml.open_volume first.")
    if target.exists() and any(map(target.samefile, like.files)):
        raise InputError(f"{target} is the input that gives the headers. Choose another path.")
    if os.path.lexists(target) and not overwrite:
        raise InputError(f"{target} exists. Choose another path, or set overwrite=True.")
    try:
        with tempfile.TemporaryDirectory(prefix=".seisml-", dir=target.parent) as folder:
            write_like(Path(folder, target.name), data, like).path.replace(target)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror}). Choose another path."
        ) from error
    return target


def write_like(path: Path, data: Any, like: Volume) -> SegyWriter:
    values, survey = as_floats(data), Survey([like])
    shape = (*like.index.shape[: 3 if like.is_gathers else 2], like.axis.count)
    if values.shape != shape:
        raise InputError(
            f"The data have the shape {values.shape}, and {like.path} has {shape}. Give an array "
            "that is shaped like its read()."
        )
    planes = Gathers(like).planes if like.is_gathers else [survey.plane(like)]
    writer = SegyWriter(
        path, OutputTraces(survey, [[plane] for plane in planes]), "written by seisml"
    )
    for row, traces in enumerate(values):
        block = np.moveaxis(traces, 1, 0)[:, None] if like.is_gathers else traces[None]
        writer.write((slice(row, row + 1), slice(None)), block)
    return writer


def as_floats(data: Any) -> Floats:
    """Finite float32 values, from an array or a tensor on any device. Masked values become 0."""
    if hasattr(data, "detach") and not data.is_complex():
        data = data.detach().float().cpu().numpy()
    try:
        values = np.ma.filled(data, 0) if np.ma.isMaskedArray(data) else np.asarray(data)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"The data are no array ({error}). Give real numbers.") from error
    if values.dtype.kind not in "biuf":
        raise InputError(f"The data hold {values.dtype}. Give an array of real numbers.")
    with np.errstate(over="ignore"):
        floats: Floats = values.astype(np.float32, copy=False)
    if not np.isfinite(floats).all():
        first = tuple(int(k) for k in np.unravel_index(np.isfinite(floats).argmin(), floats.shape))
        raise InputError(
            f"The data hold NaN or infinite values, first at {first}. Replace them with zeros, "
            "which count as dead or muted."
        )
    return floats
