"""The words of horizon, polygon and well files: column titles, units and nulls."""

import re
from collections.abc import Sequence

NULLS = (-999.0, -999.25, -9999.0, -99999.0, 99999.0)
HUGE = 999_990.0
"""Covers 9999900, 1e30 and 3.4028235e38: nothing in these files is that deep."""
UNITS = {
    **dict.fromkeys(("ms", "msec", "millisecond", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "s"),
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), "m"),
    **dict.fromkeys(("ft", "feet", "foot"), "ft"),
}
SIZES = {"ms": ("time", 1.0), "s": ("time", 1000.0), "m": ("depth", 1.0), "ft": ("depth", 0.3048)}
_NUMBERED = r"(nr|no|num(ber)?)?"
_PLACE = r"(utm[en]?|coord(inate)?|pos(ition)?|east(ing)?|north(ing)?)?"
_TITLES = {
    "inline": rf"(i(n)?l(ine|n)?|inlines?|line|il3d){_NUMBERED}",
    "crossline": rf"(x(l|line|ln)|(cross|cr)l(ine)?s?|tra?ce?|cdp|cmp){_NUMBERED}",
    "shotpoint": rf"(sp|shot|shotpoint|shotpt){_NUMBERED}",
    "x": rf"(cdp|utm|world|surface|map)?x{_PLACE}|(utm)?east(ing)?|utme|lon(g(itude)?)?",
    "y": rf"(cdp|utm|world|surface|map)?y{_PLACE}|(utm)?north(ing)?|utmn|lat(itude)?",
    "time": r"z?(twtt?|time|twoway(travel)?time)(picked|auto)?",
    "depth": r"z?(depth|tvd(ss|msl)?|sstvd|elevation)",
    "z": r"z(value)?",
    "outline": rf"(poly(gon|line)?|part|seg(ment)?|fault|ring|shape|outline)?(id|{_NUMBERED})",
    "well": r"(well(bore)?|uwi|borehole)(name|id|identifier)?",
    "name": r"name",
    "class": r"class|facies|label",
    "surface": r"(surface|horizon|marker|top|formation)(name)?",
}
_IGNORED = rf"\b({'|'.join(UNITS)}|deg(rees)?|in(?= \w))\b"


def role_of(title: str) -> str | None:
    """What a column of this title holds, whatever its case, spacing and unit."""
    spaced = title.lower().replace("_", " ")
    for words in (spaced, re.sub(_IGNORED, "", spaced), re.sub(r"[(\[].*?[)\]]", "", spaced)):
        bare = re.sub(r"\W", "", words)
        for role, rule in _TITLES.items() if bare else ():
            if re.fullmatch(rule, bare):
                return role
    return None


def columns_of(titles: Sequence[str], *roles: str) -> list[int]:
    """Those with any of `roles`, the first role's first."""
    found = [role_of(title) for title in titles]
    return [column for role in roles for column, name in enumerate(found) if name == role]


def vertical_columns(titles: Sequence[str], domain: str | None) -> list[int]:
    """The columns that can give a time or depth in `domain`, the best first."""
    if domain is None:
        return sorted(columns_of(titles, "time", "depth", "z"))
    # Beside a time, a plain Z is the depth, and beside a depth it may be anything.
    plain = [] if domain == "time" and columns_of(titles, "time") else columns_of(titles, "z")
    return columns_of(titles, domain) + plain


def unit_of(title: str) -> str | None:
    stated = re.search(r"[(\[_ ](\w+)[)\]]?$", title.strip())
    return UNITS.get(stated[1].lower()) if stated else None


def stated_unit(preamble: str, domain: str | None) -> str | None:
    """As OpendTect and Petrel write it above a table."""
    rules = [r"Export_Z_Unit[_\W]*(\w+)"] + [r"Unit in depth\W*(\w+)"] * (domain == "depth")
    found = (re.search(rule, preamble, re.IGNORECASE) for rule in rules)
    return next((UNITS.get(match[1].lower()) for match in found if match), None)
