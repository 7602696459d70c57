"""`seisml convert`: writes a volume as SEG-Y, ZGY or MDIO, by the suffix of its new name."""

from collections.abc import Sequence

from seisml.cli.info import typed_settings
from seisml.cli.parser import Parser
from seisml.io.converting import convert
from seisml.io.paths import absolute
from seisml.io.segy.volume import open_volume


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description=__doc__)
    parser.add_argument("source", metavar="FROM", help="SEG-Y, Seismic Unix, ZGY or MDIO")
    parser.add_argument("target", metavar="TO", help="a name that ends in .sgy, .zgy or .mdio")
    keys = "overwrite=true; and for FROM, domain, unit or segy.*"
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=keys)
    options = parser.parse_intermixed_args(arguments)
    settings, target = typed_settings(options.settings), absolute(options.target)
    overwrite = settings.pop("overwrite", False) is True
    volume = open_volume(absolute(options.source), **settings)
    convert(volume, target, overwrite)
    for warning in volume.notes.warnings:
        print(f"Warning: {warning}")
    print(f"Wrote {target}: {volume.grid}, {volume.axis}.")
    return 0
