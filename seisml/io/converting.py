"""Writes a volume as SEG-Y, ZGY or MDIO."""

import os
import shutil
import tempfile
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.segy.gathers import Gathers
from seisml.io.segy.output_traces import OutputTraces
from seisml.io.segy.survey import Survey
from seisml.io.segy.volume import Volume
from seisml.io.segy.writer import SegyWriter
from seisml.io.stores.checks import library
from seisml.io.stores.mdio import is_mdio, write_mdio
from seisml.io.stores.zgy import write_zgy

_KINDS = {".sgy": "segy", ".segy": "segy", ".zgy": "zgy", ".mdio": "mdio"}
_LIBRARIES = {"zgy": "openzgy.api", "mdio": "zarr"}
_SIDE = 128


def store_kind(asked: str | None, first: Volume) -> str:
    """What the setting `store` comes to: "zgy", "mdio", or "segy" for nothing more."""
    of_input = first.layout.container.lower()
    return (of_input if of_input in _LIBRARIES else "segy") if asked == "input" else asked or "segy"


def require_library(kind: str, needed_for: object) -> None:
    if kind in _LIBRARIES:
        library(_LIBRARIES[kind], kind, needed_for)


def convert(volume: Volume, target: Path, overwrite: bool = False) -> None:
    """The suffix of `target` says which kind. It appears whole or not at all."""
    if (kind := _KINDS.get(target.suffix.lower())) is None:
        raise InputError(f"{target}: its suffix names no format. End it with {', '.join(_KINDS)}.")
    place = target.resolve()
    for source in (file.resolve() for file in volume.files):
        nested = place.is_relative_to(source) or source.is_relative_to(place)
        if nested or (place.exists() and place.samefile(source)):
            raise InputError(f"{target} would replace or change the input. Choose another path.")
    is_store = is_mdio(target) and (target / "zarr.json").exists()
    if os.path.lexists(target) and (not overwrite or (target.is_dir() and not is_store)):
        raise InputError(f"{target} exists. Choose another path, or set overwrite=true.")
    try:
        with tempfile.TemporaryDirectory(prefix=".seisml-", dir=target.parent) as folder:
            write_as(kind, volume, made := Path(folder, target.name))
            if os.path.lexists(target) and (is_store or made.is_dir()):
                shutil.move(target, Path(folder, "replaced"))
            made.replace(target)
    except OSError as error:
        raise InputError(
            f"{target} cannot be written ({error.strerror}). Choose another path."
        ) from error


def write_as(kind: str, volume: Volume, path: Path) -> None:
    if kind != "segy":
        {"zgy": write_zgy, "mdio": write_mdio}[kind](path, volume.as_cube())
        return
    survey = Survey([volume])
    planes = Gathers(volume).planes if volume.is_gathers else [survey.plane(volume)]
    writer = SegyWriter(
        path, OutputTraces(survey, [[plane] for plane in planes]), "converted by seisml"
    )
    side = max(1, round(_SIDE / len(planes) ** 0.5))
    for i in range(0, volume.grid.shape[0], side):
        for j in range(0, volume.grid.shape[1], side):
            block = volume.read(region := (slice(i, i + side), slice(j, j + side)))
            writer.write(region, np.moveaxis(block, 2, 0) if volume.is_gathers else block)
