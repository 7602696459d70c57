"""Tells stores from SEG-Y."""

from pathlib import Path

from seisml.io.paths import open_input
from seisml.io.stores.cube import Cube
from seisml.io.stores.mdio import is_mdio, open_mdio
from seisml.io.stores.zgy import MAGIC, open_zgy


def open_store(path: Path) -> Cube | None:
    """None for any other file."""
    if is_mdio(path):
        return open_mdio(path)
    with open_input(path) as file:
        is_zgy = file.read(len(MAGIC)) == MAGIC
    return open_zgy(path) if is_zgy or path.suffix.lower() == ".zgy" else None
