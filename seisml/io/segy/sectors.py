"""Splits one file of multi-azimuth gathers into its sectors."""

import numpy as np

from seisml.errors import InputError
from seisml.io.segy import traces as raw
from seisml.io.segy.line_pairs import distinct
from seisml.io.segy.views import subset
from seisml.io.segy.volume import Volume
from seisml.io.segy.words import Numbers, Word, described

_MOST_NAMED, _USUAL_COUNT = 12, 4
"""Up to 12 values each name a sector. More are azimuths, and are binned into 4."""
_REMEDY = "Set sectors.byte to the header word of the sector or the azimuth"


def split_into_sectors(volume: Volume, byte: int | None, count: int | None) -> list[Volume]:
    """One view of `volume` for each sector, and a warning in its notes that says how.

    Args:
        byte: The header word of the sector or the azimuth. None takes the directions from source
            to receiver, or else the only word that tells equal offsets apart.
        count: Into how many sectors azimuths in degrees are binned. None takes each value for a
            sector if there are few.
    """
    values, source = None if byte else _directions(volume), "the sources and receivers"
    if values is None:
        place = volume.preview.counting(byte) if byte else _sector_word(volume)
        if np.abs(volume.preview[place]).max() >= 2**16 and byte:
            place = volume.preview.readings(byte)[0]
            place = (byte, "i2") if place[1] == "i4" else place
        values, source = raw.scan(volume.layout, [place])[place], f"byte {described(place)}"
    live = ~volume.is_dead
    if count or distinct(values[live]) > _MOST_NAMED:
        if np.abs(values[live]).max() > 360:
            raise InputError(f"{volume.path}: {source} holds no azimuths in degrees. {_REMEDY}.")
        width = 180 / (count or _USUAL_COUNT)  # a path and its reverse are one azimuth
        values = (np.floor(values / width + 0.5) % (count or _USUAL_COUNT) * width).round(1)
    names = np.unique(values[live])
    if len(names) < 2:
        raise InputError(f"{volume.path}: by {source}, it has only one sector. {_REMEDY}.")
    listed = ", ".join(f"{name:g}" for name in names)
    volume.notes.warnings.append(f"It is split into the sectors {listed}, by {source}.")
    views = [subset(volume, values == name, f"az{name:g}") for name in names]
    for view in views:
        view.is_gathers = any(other.index.shape[2] > 1 for other in views)
    return views


def _directions(volume: Volume) -> Numbers | None:
    """From source to receiver, in whole degrees from north, up to 180. None without those."""
    preview = volume.preview
    ends = [byte + axis for byte in (raw.SOURCE, raw.RECEIVER) for axis in (0, 4)]
    kind = volume.positions.words[0][1] if volume.positions else "i4"
    places = [(byte, kind) for byte in ends]
    x, y, far_x, far_y = (preview[place] for place in places)
    if not (x.any() and far_x.any()) or np.mean((x == far_x) & (y == far_y)) > 0.5:
        return None
    x, y, far_x, far_y = (v.astype(float) for v in raw.scan(volume.layout, places).values())
    return np.asarray(np.round(np.degrees(np.arctan2(far_x - x, far_y - y))) % 180)


def _sector_word(volume: Volume) -> Word:
    preview, cells = volume.preview, volume.cells[volume.previewed]
    offsets, found = preview[volume.offset_word], []
    for place in (preview.counting(byte) for byte in range(1, 240, 4)):
        count = distinct(preview[place])
        # A trace's number in its gather tells them apart too, but has a new value at each offset.
        is_crossed = distinct(offsets, preview[place]) > max(count, distinct(offsets))
        tells_apart = distinct(cells, offsets, preview[place]) == len(preview)
        repeats = distinct(cells, offsets) < 0.75 * len(preview)
        if (
            1 < count <= _MOST_NAMED
            and tells_apart
            and repeats
            and (is_crossed or not offsets.any())
        ):
            found.append(place)
    if not found or distinct(*(preview[place] for place in found)) > distinct(preview[found[0]]):
        raise InputError(
            f"{volume.path}: task=maz needs at least two inputs, one for each azimuth, and the "
            f"headers of these gathers show no sectors. {_REMEDY}, or list the other inputs."
        )
    return found[0]
