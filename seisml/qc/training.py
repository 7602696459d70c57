"""The losses of a training, as a report gives them."""

from seisml.qc import charts
from seisml.qc.report import Picture

History = dict[str, list[float]]


def best_epochs(history: History) -> dict[str, float]:
    """Each series at the epoch whose weights its model kept."""
    best = {}
    for key, values in history.items():
        losses = history[f"{key.split('/')[0]}/val_loss"]
        best[key] = values[losses.index(min(losses))]
    return best


def training_picture(history: History, held_out: str = "blocks of traces") -> Picture:
    caption = f"Held-out losses come from {held_out}, on which nothing was trained."
    return Picture("Training", caption, charts.losses(history))
