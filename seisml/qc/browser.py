"""The sections and slices that a reader can step through, flipping between volumes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from seisml.qc.canvas import DRAWING, data_url
from seisml.qc.figures import amplitude_clip, lay_out
from seisml.qc.views import View, Views


@dataclass(frozen=True)
class Browser:
    """`volumes` are on the `browsed` cuts of `views`, and share the first one's clip."""

    title: str
    views: Views
    volumes: Mapping[str, View]

    def content(self, quality: int) -> dict[str, Any]:
        """As plain values, for the report's script."""
        clip, cuts = amplitude_clip(next(iter(self.volumes.values()))), []
        for number, cut in enumerate(self.views.browsed):
            laid = [lay_out(self.views, cut, view.planes[number]) for view in self.volumes.values()]
            greys = (np.round(127.5 * (1 - np.clip(panel.values / clip, -1, 1))) for panel in laid)
            cuts.append(
                {
                    "kind": ("Inlines", "Crosslines", "Slices")[cut.fixed],
                    "place": laid[0].place,
                    "titles": laid[0].titles,
                    "extent": [float(edge) for edge in laid[0].extent],
                    "images": [data_url(grey.astype(np.uint8), quality) for grey in greys],
                }
            )
        return {"names": list(self.volumes), "clip": clip, "cuts": cuts}


def before_and_after(views: Views, before: str, after: str, what: str = "result") -> list[Browser]:
    """The browser of two volumes that `views` browses, unless nothing is drawn."""
    if not DRAWING.get():
        return []
    first, second = views.browse(before), views.browse(after)
    volumes = {"Before": first, "After": second, "Difference": first - second}
    return [Browser(f"Browse the {what}", views, volumes)]
