"""The look that all figures share, and their rendering."""

import base64
import functools
import io
import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

Pixels = NDArray[np.uint8]
WIDTH_INCHES = 13.0
"""The width of every figure, which fills the report's page."""
P = ParamSpec("P")
DRAWING = ContextVar("drawing", default=True)
"""While it is false every figure comes out empty, which saves seconds."""


def rendered(draw: Callable[P, Figure]) -> Callable[P, Pixels]:
    """Turns a function that draws a figure into one that gives its (row, column, RGB) pixels."""

    @functools.wraps(draw)
    def render(*args: P.args, **kwargs: P.kwargs) -> Pixels:
        if not DRAWING.get():
            return np.zeros((0, 0, 3), np.uint8)
        # Titles hold users' file names, in which a dollar sign is not mathematics.
        style = {"text.parse_math": False, "font.size": 9, "figure.dpi": 100}
        with matplotlib.rc_context(), warnings.catch_warnings():
            matplotlib.rcdefaults()  # a user's settings, such as image.origin, would falsify axes
            matplotlib.rcParams.update(style)  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph")
            canvas = FigureCanvasAgg(draw(*args, **kwargs))
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

    return render


def data_url(pixels: Pixels, quality: int) -> str:
    encoded = io.BytesIO()
    Image.fromarray(pixels).save(encoded, "JPEG", quality=quality, subsampling=0)
    return "data:image/jpeg;base64," + base64.b64encode(encoded.getvalue()).decode()


def label(text: str, longest: int = 32) -> str:
    """A user's text, fit to be drawn."""
    text = text.encode(errors="replace").decode()
    return text if len(text) <= longest else f"…{text[1 - longest :]}"
