"""The 40 cards of a SEG-Y text header, in ASCII or EBCDIC."""

import re

_CARDS, _WIDTH = 40, 80
_CARD_NUMBER = re.compile(r"^\s*C\s?\d{0,2}")


def encoding_of(header: bytes) -> str:
    """EBCDIC unless ASCII reads better; blanks, letters and digits decide."""

    def legible(encoding: str) -> int:
        return len(re.findall(r"[ A-Za-z0-9]", header.decode(encoding)))

    return "latin-1" if legible("latin-1") > legible("cp037") else "cp037"


def cards(header: bytes) -> list[str]:
    text = header[: _CARDS * _WIDTH].decode(encoding_of(header[: _CARDS * _WIDTH]))
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return [text[at : at + _WIDTH].rstrip() for at in range(0, len(text), _WIDTH)]


def is_blank(card: str) -> bool:
    return not _CARD_NUMBER.sub("", card).strip()


def blank_header() -> bytes:
    lines = [f"C{number:2}" for number in range(1, _CARDS + 1)]
    return "".join(line.ljust(_WIDTH) for line in lines).encode("cp037")


def with_note(header: bytes, note: str) -> bytes:
    """`header` with `note` on an empty card, or else in the longest space at a card's end.

    Only a header with no such space loses text: the end of one card.
    """
    encoding, lines = encoding_of(header), cards(header)
    used = [row for row, line in enumerate(lines[:-2]) if not is_blank(line)]
    empty = [row for row in range(_CARDS - 2) if row not in used]
    if empty:
        row = next((row for row in empty if row > max(used, default=-1)), empty[-1])
        column, text = 0, f"C{row + 1:2} {note}"
    else:
        row = min(range(_CARDS - 2), key=lambda row: len(lines[row]))
        column, text = min(len(lines[row]), _WIDTH - 28), f" | {note}"
    text = text[: _WIDTH - column]
    at = row * _WIDTH + column
    encoded = text.encode("ascii", "replace").decode().encode(encoding)
    return header[:at] + encoded + header[at + len(encoded) :]
