"""What a user can say about a SEG-Y file when its headers do not."""

import dataclasses
from dataclasses import dataclass
from typing import Any, Literal

from seisml.errors import InputError
from seisml.io.segy.words import OFFSET_BYTE, WordType
from seisml.schema import build, setting

Domain = Literal["time", "depth"]


@dataclass(frozen=True)
class SegyOptions:
    """None means: detect it. Bytes count from 1, as in the standard."""

    inline_byte: int | None = setting(
        None, "The trace header byte of the inline number. null detects it.", low=1, high=239
    )
    crossline_byte: int | None = setting(
        None,
        "The trace header byte of the crossline number, or of a line's CDP number. null detects"
        " it.",
        low=1,
        high=239,
    )
    line_width: Literal[2, 4] = setting(
        4, "How many bytes a line number takes in the trace header."
    )
    offset_byte: int = setting(OFFSET_BYTE, "The trace header byte of the offset.", low=1, high=239)
    x_byte: int | None = setting(
        None,
        "The trace header byte of the X coordinate. null detects it, and 0 ignores the "
        "coordinates.",
        low=0,
        high=237,
    )
    y_byte: int | None = setting(
        None,
        "The trace header byte of the Y coordinate. null takes the word after X.",
        low=1,
        high=237,
    )
    kind: Literal["stack", "gathers", "line", "lines", "cube"] | None = setting(
        None,
        "Whether the traces form a stack, gathers, a line in the file's order, separate 2D lines, "
        "or a cube however far apart its lines lie. null detects it.",
    )
    format: int | None = setting(
        None, "The sample format code, such as 5 for IEEE. null reads it.", low=1, high=16
    )
    endian: Literal["big", "little"] | None = setting(
        None, "The file's byte order, big or little. null detects it."
    )
    interval: float | None = setting(
        None,
        "The sample interval, in ms or the depth unit. null reads it from the headers.",
        positive=True,
    )
    weighting: bool = setting(True, "Scale integer samples by their weighting factor, at byte 169.")
    null_value: float | None = setting(
        None, "A sample value that stands for no data, beside NaN, 1e30 and runs of -999.25."
    )
    start: float | None = setting(
        None, "The time or depth of the first sample. null reads it from the headers."
    )
    depth_unit: Literal["m", "ft"] | None = setting(
        None, "The unit of the file's depths, if it is not the run's. null reads it."
    )
    line_type: WordType | None = setting(
        None, "The type of the line numbers in the trace header. null detects it."
    )
    offset_type: WordType | None = setting(
        None, "The type of the offset in the trace header. null detects it."
    )
    coordinate_type: WordType | None = setting(
        None, "The type of X and Y in the trace header. null detects it."
    )
    coordinate_scalar: float | None = setting(
        None,
        "What X and Y are multiplied by, or divided by if it is negative. null reads byte 71.",
    )

    def __post_init__(self) -> None:
        if self.offset_byte > 237 and self.offset_type not in (None, "int16"):
            raise InputError("The offset must end by byte 240. Check segy.offset_byte.")


def _per_input(field: dataclasses.Field[Any]) -> tuple[str, Any, Any]:
    kind: Any = field.type
    either = kind | tuple[kind | None, ...]
    return field.name, either, dataclasses.field(default=field.default, metadata=field.metadata)


SegySettings: Any = dataclasses.make_dataclass(
    "SegySettings", [_per_input(field) for field in dataclasses.fields(SegyOptions)], frozen=True
)
"""`SegyOptions` for a run: each is one value for all inputs, or a list with one for each."""


def options_per_input(settings: Any, count: int) -> list[SegyOptions]:
    chosen: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, value in dataclasses.asdict(settings).items():
        values = value if isinstance(value, tuple) else (value,) * count
        if len(values) != count:
            raise InputError(
                f"segy.{key} lists {len(values)} values for {count} input files. Give one value "
                "for all, or one for each, with null where it should be detected."
            )
        for options, choice in zip(chosen, values, strict=True):
            if choice is not None:
                options[key] = choice
    return [build(SegyOptions, options) for options in chosen]
