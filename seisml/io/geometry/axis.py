"""The vertical axis of a volume."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Axis:
    """Evenly spaced samples; `unit` is "ms", "m" or "ft"."""

    start: float
    interval: float
    count: int
    unit: str = "ms"

    @property
    def values(self) -> NDArray[np.float64]:
        return self.start + self.interval * np.arange(self.count, dtype=np.float64)

    @property
    def end(self) -> float:
        return self.start + self.interval * (self.count - 1)

    @property
    def title(self) -> str:
        return f"{'time' if self.unit == 'ms' else 'depth'} ({self.unit})"

    @property
    def frequency_title(self) -> str:
        return "frequency (Hz)" if self.unit == "ms" else f"cycles per 1000 {self.unit}"

    def __str__(self) -> str:
        return f"{self.start:g} to {self.end:g} {self.unit} every {self.interval:g}"
