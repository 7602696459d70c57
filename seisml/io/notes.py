"""What was detected or assumed about an input, kept for `seisml info` and the report."""

from dataclasses import dataclass, field


@dataclass
class Notes:
    """`detected` explains routine choices; `warnings` need the user's eye."""

    detected: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
