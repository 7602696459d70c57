"""A file described in plain values, for `seisml info`."""

from pathlib import Path
from typing import Any

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.coordinates import AffineGeometry
from seisml.io.geometry.grid import ABSENT, Lines
from seisml.io.segy.line_pairs import ranked_pairs
from seisml.io.segy.locating import locations
from seisml.io.segy.samples import FORMATS
from seisml.io.segy.text_header import cards, is_blank
from seisml.io.segy.vertical_axis import coordinate_unit, stated_domain
from seisml.io.segy.volume import Volume
from seisml.io.segy.words import KINDS
from seisml.io.surfaces.columns import Places, extent
from seisml.io.surfaces.grids import Surface
from seisml.io.surfaces.horizon import HorizonOptions, chosen_horizon, load_horizon
from seisml.io.surfaces.horizon_layouts import read_layouts
from seisml.io.surfaces.horizon_values import without_nulls
from seisml.io.surfaces.polygon import load_polygon, read_outlines
from seisml.io.surfaces.wells import load_wells, read_well_table, surfaces_of
from seisml.io.tables.vocabulary import SIZES, role_of

_MOST_VALUES, _MOST_READINGS = 5_000_000, 5


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


def _lines(lines: Lines, word: tuple[int, str] | None) -> dict[str, Any]:
    byte = word[0] if word else None
    return {"first": lines.first, "last": lines.last, "step": lines.step, "byte": byte}


def summarise_volume(volume: Volume) -> dict[str, Any]:
    layout, axis, grid = volume.layout, volume.axis, volume.grid
    live = volume.index[volume.index != ABSENT]
    summary: dict[str, Any] = {
        "file": str(volume.source),
        "kind": ("2D " if 1 in grid.shape or volume.location.is_lines else "3D ")
        + ("gathers" if volume.is_gathers else "stack")
        + ", on separate lines" * volume.location.is_lines,
        "shape": [*volume.index.shape[: 2 + volume.is_gathers], axis.count],
        "traces": {"all": layout.traces, "live": len(live), "fill": rounded(volume.live.mean(), 3)},
        "inlines": _lines(grid.inlines, volume.numbering.inline),
        "crosslines": _lines(grid.crosslines, volume.numbering.crossline),
        "axis": {
            "start": axis.start,
            "end": axis.end,
            "interval": axis.interval,
            "unit": axis.unit,
        },
        "format": {
            "code": layout.format,
            "name": FORMATS[layout.format][1],
            "endian": "big" if layout.order == ">" else "little",
            "container": layout.container,
        },
        "geometry": _geometry(volume),
    }
    if volume.is_gathers:
        offsets = np.unique(volume.trace_offsets[live]).tolist()
        summary["offsets"] = {"min": offsets[0], "max": offsets[-1], "distinct": len(offsets)}
    problems = []
    try:
        summary["amplitudes"] = _amplitudes(volume, live)
    except InputError as error:
        summary["amplitudes"], problems = None, [str(error)]
    is_guess = axis.unit == "ms" and not stated_domain(layout)
    guesses = ["The axis is taken as time; set domain=depth for depth data."] * is_guess
    guesses += ["SEG-Y results get headers made from its geometry."] * bool(layout.cube)
    return summary | {
        "detected": volume.notes.detected + guesses,
        "also_fits": _other_readings(volume),
        "warnings": volume.notes.warnings + problems,
        "text_header": [card for card in cards(layout.head) if not is_blank(card)],
    }


def _other_readings(volume: Volume) -> list[str]:
    """The line numbers and coordinates that were possible too, with the settings that take them."""
    if volume.layout.cube:
        return []
    preview, names = volume.preview, {kind: name for name, kind in KINDS.items()}
    pairs = ranked_pairs(preview, volume.offset_word, preview[volume.offset_word])
    readings = [
        f"Line numbers at bytes {pair}: segy.inline_byte={pair.bytes[0]} "
        f"segy.crossline_byte={pair.bytes[1]}"
        for pair in pairs[:_MOST_READINGS]
        if (pair.inline, pair.crossline) != volume.numbering.line_words
    ]
    for positions in (found.positions for found in locations(volume)):
        if positions and positions != volume.positions and len(positions.pairs) == 1:
            (byte, kind), (x, y) = positions.words[0], positions.points(preview)[0]
            readings.append(
                f"Coordinates at {positions}, from ({x:.9g}, {y:.9g}): segy.x_byte={byte} "
                f"segy.coordinate_type={names[kind]}"
            )
    return readings


def _geometry(volume: Volume) -> dict[str, Any] | None:
    geometry, grid = volume.geometry, volume.grid
    if geometry is None:
        return None
    ends = [grid.inlines.first, grid.inlines.last], [grid.crosslines.first, grid.crosslines.last]
    first, last = np.round(np.transpose(geometry.to_xy(*ends)), 2).tolist()
    described = {
        "first_xy": first,
        "last_xy": last,
        "spacing": [rounded(s, 4) for s in geometry.spacing],
    }
    if unit := coordinate_unit(volume.layout):
        described["unit"] = unit
    if isinstance(geometry, AffineGeometry):
        described["inline_azimuth"] = round(geometry.azimuth, 2)
    return described


def _amplitudes(volume: Volume, live: np.ndarray) -> dict[str, Any]:
    """Of all traces in a small file, and of an even spread in a large one."""
    count = min(len(live), max(1, _MOST_VALUES // volume.axis.count))
    values = volume.read_traces(live[np.linspace(0, len(live) - 1, count).astype(np.int64)])
    rms = np.sqrt(np.mean(np.square(values, dtype=np.float64)))
    extremes = {"min": rounded(values.min()), "max": rounded(values.max())}
    return extremes | {"rms": rounded(rms), "traces_read": count}


def summarise_horizon(path: Path, options: HorizonOptions, volume: Volume | None) -> dict[str, Any]:
    """The file by itself and, given a `volume`, as it lands on that."""
    domain = SIZES[volume.unit][0] if volume and not options.z_unit else None
    content = next(read_layouts(path, options.columns, options.name, domain))
    summary: dict[str, Any] = {"file": str(path), "kind": "horizon", "layout": content.layout}
    warnings = []
    if isinstance(content, Surface):
        summary["shape"] = list(content.z.shape)
        points = np.argwhere(np.ones(content.z.shape)) @ content.matrix.T + content.origin
        places = Places(xy=points)
    else:
        summary["horizons"], warnings = content.names, content.warnings
        content = chosen_horizon(path, content, options.name) if options.name else content
        places = content.places
    z = without_nulls(content.z.ravel(), lambda: np.nan_to_num(places.given), options.null_value)
    titles = {"lines": "line_numbers", "xy": "coordinates", "unsure": "positions"}
    titles["shots"] = "shotpoints"
    summary |= {
        titles[key]: extent(rows[:, ~np.isnan(rows).all(axis=0)])
        for key, rows in vars(places).items()
        if rows is not None
    }
    summary["picks"] = _values(z) | {"unit": content.unit}
    detected = ["Add volume=FILE to see where it lands, and its sign and unit."]
    if volume:
        values, notes = load_horizon(path, volume, options)
        summary["on_volume"] = _values(values) | {"unit": volume.unit}
        detected, warnings = notes.detected[1:], notes.warnings
    return summary | {"detected": detected, "warnings": warnings}


def summarise_polygons(path: Path, volume: Volume | None) -> dict[str, Any]:
    outlines = next(read_outlines(path))
    notes = load_polygon(path, volume)[1] if volume else outlines.notes
    return {
        "file": str(path),
        "kind": "polygons",
        "layout": f"{outlines.layout}, by {' or '.join(outlines.by)}",
        "polygons": len(outlines.shapes),
        "rings": sum(map(len, outlines.shapes)),
        "positions": extent(outlines.corners),
        "detected": notes.detected + ["Add volume=FILE to count the traces inside."] * (not volume),
        "warnings": notes.warnings,
    }


def summarise_wells(path: Path, surface: str | None, volume: Volume | None) -> dict[str, Any]:
    table = read_well_table(path)
    kinds = ("property" if table.is_numeric(k) else "text" for k in range(len(table.titles)))
    summary: dict[str, Any] = {
        "file": str(path),
        "kind": "wells",
        "rows": len(table.rows),
        "columns": {
            t: role_of(t) or kind for t, kind in zip(table.titles, kinds, strict=True) if t
        },
        "surfaces": [*dict.fromkeys(surfaces_of(table).values())],
    }
    if not volume:
        return summary | {"detected": ["Add volume=FILE to see where they land."], "warnings": []}
    wells, notes = load_wells(path, volume, surface)
    summary["on_volume"] = _values(np.array([well.z for well in wells])) | {"unit": volume.unit}
    summary["wells"] = [f"{w.name}: inline {w.inline}, crossline {w.crossline}" for w in wells]
    return summary | vars(notes)


def _values(z: np.ndarray) -> dict[str, Any]:
    known = z[~np.isnan(z)]
    measures = {"min": known.min(), "max": known.max(), "mean": known.mean()} if known.size else {}
    counts = {"count": known.size, "missing": z.size - known.size}
    return counts | {name: rounded(value) for name, value in measures.items()}
