"""One horizon on the `volume` fixture, in each layout and as spreadsheets save it."""

import re

import numpy as np

I, J = np.indices((9, 13)).reshape(2, -1)  # noqa: E741
X, Y = 450_000 + 10.0 * J - 15 * I, 6_200_000 + 7.5 * J + 20 * I
Z = np.round(990 + 4 * I + 1.25 * J + np.random.default_rng(0).random(117), 2)


def rows(pattern, head="", z=Z, keep=...):
    table = zip(*(column[keep] for column in (100 + I, 300 + J, X, Y, z)), strict=True)
    return head + "".join(
        pattern.format(il=a, xl=b, x=x, y=y, z=v) + "\n" for a, b, x, y, v in table
    )


def commas(text):
    return text.replace(".", ",")


def plane(x, y):
    return 1000 + 0.2 * (x - 450_000) - 0.1 * (y - 6_200_000)


def zmap(null="-99999.0"):
    x, y = np.meshgrid(
        np.linspace(449_800, 450_200, 21), np.linspace(6_200_300, 6_199_900, 11), indexing="ij"
    )
    head = f"! made up\n@top HEADER, GRID, 5\n15, {null}, , 4, 1\n"
    head += "11, 21, 449800, 450200, 6199900, 6200300\n0, 0, 0\n@\n"
    return head + "\n".join(" ".join(f"{v:.4f}" for v in column) for column in plane(x, y)) + "\n"


def irap():
    a, b = np.meshgrid(20.0 * np.arange(30), 25.0 * np.arange(24))
    points = complex(449_950, 6_199_800) + (a + 1j * b) * np.exp(1j * np.radians(35))
    head = (
        "-996 24 20.0 25.0\n449950 450530 6199800 6200375\n30 35.0 449950 6199800\n0 0 0 0 0 0 0\n"
    )
    return (
        head
        + "\n".join(
            " ".join(f"{v:.4f}" for v in row)
            for row in plane(points.real, points.imag).reshape(-1, 6)
        )
        + "\n"
    )


def iesx(name, z=Z):
    head = f"PROFILE {name:<16} TYPE 1  4 {'':45}3d_ci7m.ifdf     m ms\n"
    head += "SNAPPING PARAMETERS 5     0 1\n"
    row = "{x:16.8E}{y:16.8E}  0 14{z:9.2f}{xl:10.2f}{xl:10.2f}{xl:5} 5.3956040E+03 I{il:7} XX"
    return rows(row, head, z) + "EOD\n"


PLAIN, CSV = rows("{il} {xl} {z}"), rows("{il},{xl},{z}", "Inline,Crossline,TWT\n")
LAYOUTS = {
    "IL XL Z": PLAIN,
    "X Y Z": rows("{x} {y} {z}"),
    "X Y Z and attributes": rows("{x}\t{y}\t{z}\t{z:.0f}\t1e30\t7"),
    "OpenWorks": rows("{il}.0 {xl} {x} {y} {z}", "@File_Version: 4\n#Export_Z_Unit___-> ms\n\n")
    + "EOB\n",
    "Kingdom": rows("{x},{y},{il},{xl},{z}"),
    "Charisma": rows("INLINE : {il} XLINE : {xl} {x} {y} {z}"),
    "Charisma, tight": rows("INLINE:{il} XLINE:{xl} {x} {y} {z}"),
    "OpendTect, titles": rows(
        "{il}\t{xl}\t{z}\t5", '# "Inline"\t"Crossline"\t"Z"\t"Seed Index"\n# - - -\n'
    ),
    "OpendTect, listed": rows(
        "{x}\t{y}\t{il}\t{xl}\t{z}", "# 1: X\n# 2: Y\n# 3: Inline\n# 4: Crossline\n# 5: Z\n"
    ),
    "OpendTect, named": rows('"Top A"\t{x}\t{y}\t{il}\t{xl}\t{z}'),
    "IESX": iesx("Top"),
    "IESX, EOD glued": iesx("Top").replace("XX\n", "XX\n\t1.5\t2\nEOD"),
    "unsorted": rows("{il} {xl} {z}", keep=np.random.default_rng(1).permutation(117)),
    "negative down": rows("{il} {xl} {z}", z=-Z),
    "seconds": rows("{il} {xl} {z:.5f}", z=Z / 1000),
    "negative seconds": rows("{x} {y} {z:.5f}", z=-Z / 1000),
    "wider than the survey": PLAIN + "5 7 1000\n9000 9000 1e30\n",
    "a pick repeated": PLAIN + PLAIN.splitlines()[4],
}
SAVED = {
    **{
        name: CSV.replace("TWT", "Temps é").encode(name)
        for name in (
            "utf-8-sig",
            "utf-16",
            "utf-16-le",
            "utf-16-be",
            "utf-32",
            "cp1252",
            "mac_roman",
        )
    },
    "CRLF": CSV.replace("\n", "\r\n") + "\x1a",
    "CR": CSV.replace("\n", "\r"),
    "semicolons": "sep=;\n" + commas(CSV.replace(",", ";")),
    "tabs and decimal commas": commas(PLAIN.replace(" ", "\t")),
    "spaces and decimal commas": commas(PLAIN),
    "three decimals after a comma": commas(rows("{il};{xl};{z:.3f}")),
    "quoted decimal commas": commas(rows('{il},{xl},"{z}"')),
    "all quoted": rows('"{il}","{xl}","{z}"', '"il","xl","z"\n'),
    "thousands": rows('"{x:,.2f}","{y:,.2f}","{z:,.2f}"'),
    "thousands by point": rows("{x:_.2f};{y:_.2f};{z:_.2f}").replace(".", ",").replace("_", "."),
    "thousands by space": commas(rows("{x:_.2f};{y:_.2f};{z:_.2f}")).replace("_", "\u00a0"),
    "titles": "Top reservoir 2024,,\nExported 12 03 2024,,\n,,\n" + CSV,
    "ranges in a title": "Inline: 100-108 Crossline: 300-312\n" + rows("{x} {y} {il} {xl} {z}"),
    "units under titles": CSV.replace("TWT\n", "TWT\nno,no,ms\n"),
    "empty rows": re.sub(r"(5\n)", r"\1,,\n\n", CSV) + ",,\n,,\n",
    "empty columns": rows(",{il},{xl},{z},,"),
    "padding": rows("  {il} ,  {xl} , {z}  "),
    "other order": rows("{z};{xl};{il}", "TWT (ms);XLINE;INLINE\n"),
    "an index column": "".join(
        f"{n - 1 if n else ''},{line}\n" for n, line in enumerate(CSV.splitlines())
    ),
    "a repeated heading and a total": CSV + CSV + "Mean,,1014\n",
    "typographic minus": rows("{il} {xl} \u2212{z}"),
    "exponents": rows("{il} {xl} {z:.6E}").replace("E", "D"),
    "a total under named rows": rows("Top,{il},{xl},{z}") + "Total,12168,35802,118000\n",
    "full-width digits": CSV.replace("100,", "\uff11\uff10\uff10,"),
    "a remark": rows("{il},{xl},{z},picked"),
}
