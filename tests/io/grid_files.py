"""Grids, polygons and well tops in each format, written from the formats' own descriptions."""

import io
import json
import struct

import numpy as np
import shapefile
from exports import plane

WEST, SOUTH = 449_700.0, 6_199_700.0


def nodes(rows=30, columns=34, dx=20.0, dy=25.0, degrees=0.0):
    """The plane at (row from the south, column from the west)."""
    b, a = np.indices((rows, columns))
    points = complex(WEST, SOUTH) + (dx * a + 1j * dy * b) * np.exp(1j * np.radians(degrees))
    return plane(points.real, points.imag)


def lines(values):
    return "".join(" ".join(f"{v:.9G}" for v in row) + "\n" for row in values)


def cps3(z, dx=20.0, dy=25.0):
    box = WEST, WEST + dx * (z.shape[1] - 1), SOUTH, SOUTH + dy * (z.shape[0] - 1)
    head = f'FSASCI 0 1 "Computed" 0 1.0E+30\n! a remark\nFSLIMI {lines([[*box, 0, 1]])}'
    head += f"FSNROW {z.shape[0]} {z.shape[1]}\nFSXINC {dx} {dy}\n-> Default\n"
    return head + lines(np.nan_to_num(z, nan=1e30)[::-1].T)


def surfer(z, dx=20.0, dy=25.0):
    (rows, columns), values = z.shape, np.nan_to_num(z, nan=1.70141e38)
    head = [[columns, rows], [WEST, WEST + dx * (columns - 1)], [SOUTH, SOUTH + dy * (rows - 1)]]
    return "DSAA\n" + lines([*head, [0, 1]]) + lines(values)


def gxf(z, dx=20.0, dy=25.0, degrees=0.0, sense=1):
    stored = {1: z, -1: z.T, 2: z[::-1].T, -2: z[::-1], 3: z[::-1, ::-1], -3: z[::-1, ::-1].T}
    stored = (stored | {4: z[:, ::-1].T, -4: z[:, ::-1]})[sense]
    along, across = (dy, dx) if sense in (-1, 2, -3, 4) else (dx, dy)
    keys = {"TITLE": "Top", "POINTS": stored.shape[1], "ROWS": stored.shape[0], "SENSE": sense}
    keys |= {"PTSEPARATION": along, "RWSEPARATION": across, "XORIGIN": WEST, "YORIGIN": SOUTH}
    keys |= {"ROTATION": degrees, "TRANSFORM": "0.5,100", "DUMMY": -1e32}
    head = "".join(f'#{key}\n"{value}"\n\n' for key, value in keys.items())
    return head + "#GRID\n" + lines(np.nan_to_num(2 * (stored - 100), nan=-1e32))


def irap_binary(z, dx=20.0, dy=25.0, degrees=0.0):
    (rows, columns), values = z.shape, np.nan_to_num(z, nan=9999900).astype(">f4").tobytes()
    box = WEST, WEST + dx * (columns - 1), SOUTH, SOUTH + dy * (rows - 1)
    records = [struct.pack(">ii6f", -996, rows, *box, dx, dy)]
    records += [struct.pack(">i3f", columns, degrees, WEST, SOUTH), bytes(28)]
    records += [values[at : at + 44] for at in range(0, len(values), 44)]
    return b"".join(len(own).to_bytes(4) + own + len(own).to_bytes(4) for own in records)


def ring(i, j):
    """The corners of a box between fractional trace positions `i` and `j`, closed and clockwise."""
    a, b = np.array(i)[[0, 1, 1, 0, 0]], np.array(j)[[0, 0, 1, 1, 0]]
    return np.column_stack([450_000 + 10.0 * b - 15 * a, 6_200_000 + 7.5 * b + 20 * a]).tolist()


def geojson(shapes):
    features = [
        {
            "type": "Feature",
            "properties": {"name": "[{"},
            "geometry": {"type": "Polygon", "coordinates": own},
        }
        for own in shapes
    ]
    return json.dumps({"type": "FeatureCollection", "features": [*features, {"geometry": None}]})


def shp(shapes):
    content = io.BytesIO()
    content.close = lambda: None  # the lowest pyshp closes what it is given
    with shapefile.Writer(shp=content, shx=io.BytesIO(), dbf=io.BytesIO()) as writer:
        writer.field("name")
        for own in shapes:
            writer.polyz([[[*point, 5.0] for point in part] for part in own])
            writer.record("a")
    return content.getvalue()


def petrel_tops(surfaces=("Top Sand",), unit="m"):
    titles = "X", "Y", "Z", "TWT picked", "TWT auto", "MD", "Surface", "Well", "FLOAT,Net sand"
    head = f"# Petrel well tops\n# Unit in depth: {unit}\nVERSION 2\nBEGIN HEADER\n"
    rows = (
        f'{x} {y} {-1500 - 50 * n} {picked} {-1000 - 40 * n} 1530 "{surface}" "{well}" {sand}\n'
        for n, surface in enumerate(surfaces)
        for x, y, picked, well, sand in (
            (450_000, 6_200_000, -999, "A 1", 3.5),
            (450_005, 6_200_035, -1010 - 40 * n, "B-2", -999),
        )
    )
    return head + "\n".join(titles) + "\nEND HEADER\n" + "".join(rows)
