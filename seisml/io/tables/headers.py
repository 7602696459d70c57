"""Headers that list a table's columns line by line, as the row of titles that they stand for."""

import re

from seisml.io.tables.dialect import SEPARATORS

_HEAD_LETTERS = 1 << 16
_MARGIN = rf"[{''.join(SEPARATORS)}\"]*"
_PETREL = re.compile(
    rf"^{_MARGIN}BEGIN\sHEADER{_MARGIN}\n(.*?)^{_MARGIN}END\sHEADER{_MARGIN}$",
    re.DOTALL | re.MULTILINE | re.IGNORECASE,
)
_ZMAP_POINTS = re.compile(
    r"^@[^\n,]*,[ \t]*(?:DATA|VERT|FALT|CNTR)\b[^\n]*\n([^@]*)^@[^\n]*$",
    re.MULTILINE | re.IGNORECASE,
)
_TYPED = re.compile(r"^(FLOAT|INT|STRING|BOOL|DATE)\s*,\s*", re.IGNORECASE)


def with_title_row(text: str) -> str:
    """Petrel's and ZMAP+'s headers become one row of titles. Every line keeps its number."""
    head = text[:_HEAD_LETTERS]
    if found := _PETREL.search(head):
        titles = [_TYPED.sub("", line).strip(' \t,;"') for line in found[1].splitlines()]
    elif found := _ZMAP_POINTS.search(head):
        titles = [line.split(",")[0].strip() for line in found[1].splitlines() if "," in line]
    else:
        return text
    first_row = re.search(r"[^\n]*\d[^\n]*", head[found.end() :])
    bare = re.sub(r'"[^"]*"', "", first_row[0]) if first_row else ""
    marks = (mark for mark in "\t;|," if bare.count(mark) >= len([*filter(None, titles)]) - 1 > 0)
    separator = next((mark for mark in marks if mark != "," or not re.search(r"\d \S", bare)), " ")
    row = separator.join(f'"{title.replace(chr(34), "")}"' for title in titles if title)
    return text[: found.start()] + "\n" * found[0].count("\n") + row + text[found.end() :]
