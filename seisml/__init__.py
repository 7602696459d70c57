"""seisml: machine learning and signal processing for migrated seismic data."""

import importlib
from typing import TYPE_CHECKING, Any

from seisml.errors import InputError

if TYPE_CHECKING:
    from seisml.api import (
        apply,
        demo_inputs,
        demultiple,
        enhance,
        equalize,
        facies,
        infer,
        load_model,
        maz,
        merge,
        offsets,
        train,
    )
    from seisml.io.arrays import as_volume
    from seisml.io.segy.exporting import write_volume
    from seisml.io.segy.volume import Volume, open_volume
    from seisml.io.surfaces.horizon import read_horizon
    from seisml.io.surfaces.polygon import read_polygon
    from seisml.io.surfaces.wells import read_wells
    from seisml.runtime.execute import Result

__version__ = "0.2.0"
__all__ = [
    "InputError",
    "Result",
    "Volume",
    "apply",
    "as_volume",
    "demo_inputs",
    "demultiple",
    "enhance",
    "equalize",
    "facies",
    "infer",
    "load_model",
    "maz",
    "merge",
    "offsets",
    "open_volume",
    "read_horizon",
    "read_polygon",
    "read_wells",
    "train",
    "write_volume",
]

# Loaded on first use, so that the command starts without NumPy or torch. Tasks are in `api`.
_HOMES = {
    "Volume": "seisml.io.segy.volume",
    "as_volume": "seisml.io.arrays",
    "write_volume": "seisml.io.segy.exporting",
    "read_wells": "seisml.io.surfaces.wells",
    "open_volume": "seisml.io.segy.volume",
    "read_horizon": "seisml.io.surfaces.horizon",
    "read_polygon": "seisml.io.surfaces.polygon",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'seisml' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES.get(name, "seisml.api")), name)
