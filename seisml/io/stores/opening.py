"""Tells stores from SEG-Y."""

from pathlib import Path

from seisml.errors import InputError
from seisml.io.paths import open_input
from seisml.io.stores.cube import Cube
from seisml.io.stores.labelled import open_netcdf
from seisml.io.stores.mdio import is_mdio, open_mdio
from seisml.io.stores.zgy import MAGIC, open_zgy

_NETCDF = b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"
_PACKED = {
    b"\x1f\x8b\x08": ("gzip", "gunzip --keep"),
    b"PK\x03\x04": ("zip", "unzip"),
    b"BZh9": ("bzip2", "bunzip2 --keep"),
    b"\xfd7zXZ": ("xz", "unxz --keep"),
    b"\x28\xb5\x2f\xfd": ("Zstandard", "unzstd"),
}
"""By their first bytes. Traces are read out of order, which none of these allows."""


def open_store(path: Path) -> Cube | None:
    """None for any other file."""
    if is_mdio(path):
        return open_mdio(path)
    with open_input(path) as file:
        start = file.read(8)
    for magic, (name, command) in _PACKED.items():
        if start.startswith(magic):
            raise InputError(
                f"{path}: it is compressed with {name}. Unpack it first: {command} FILE"
            )
    if path.suffix.lower() == ".sgz":
        raise InputError(
            f"{path}: seismic-zfp is not read. Convert it first: seismic-zfp sgz2sgy FILE NEW.sgy"
        )
    if start.startswith(_NETCDF):
        return open_netcdf(path)
    return open_zgy(path) if start.startswith(MAGIC) or path.suffix.lower() == ".zgy" else None
