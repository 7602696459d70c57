"""Shows in TensorBoard, epoch by epoch, what a model is learning."""

from collections.abc import Iterator
from typing import Any

import matplotlib
import numpy as np
import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from torch import Tensor

from seisml.models.equalizer import Equalizer
from seisml.models.uvq import VectorQuantizer
from seisml.models.waveform_classes import WaveformClasses

_SHOWN_WINDOWS, _MAPPED_WINDOWS, _MAP_SIDE, _PIXELS = 80, 4000, 48, 256


class ModelImages(Callback):
    """Logs after epochs 1, 2, 4, 8 and so on, since most happens early."""

    @torch.no_grad()
    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        epoch = trainer.current_epoch + 1
        boards = [logger for logger in trainer.loggers if isinstance(logger, TensorBoardLogger)]
        if epoch.bit_count() > 1 or not (boards and trainer.is_global_zero):
            return
        modes = {module: module.training for module in pl_module.modules()}
        pictures = list(_pictures(pl_module.eval(), trainer.datamodule))  # type: ignore[attr-defined]
        for module, mode in modes.items():
            module.training = mode
        for title, values, colours in pictures:
            pixels = _coloured(values.float().cpu().numpy(), colours)
            for board in boards:
                tag = f"{pl_module.label}/{title}"
                board.experiment.add_image(tag, pixels, epoch, dataformats="HWC")


def _pictures(model: LightningModule, data: Any) -> Iterator[tuple[str, Tensor, str]]:
    if isinstance(model, Equalizer):
        windows = data.validation_windows[:_SHOWN_WINDOWS].flatten(2)
        target, mask, matched = windows[:, -2], windows[:, -1], model(windows[:, :-2])
        panels = torch.cat([trace * mask for trace in (target, matched, matched - target)])
        yield "held-out target, result and difference", panels.T[mask.any(dim=0)], "gray_r"
    elif isinstance(model, VectorQuantizer | WaveformClasses):
        stride = len(data.training_windows) // _MAPPED_WINDOWS + 1
        windows, places = data.training_windows[::stride], data.training_positions[::stride]
        if isinstance(model, VectorQuantizer):
            codebook, classes = model.codebook.data, model.segments(windows.flatten(1))
        else:
            codebook, classes = model.prototypes.flatten(1), model.classify(windows)
        yield "codebook", codebook.T, "cividis"
        yield "class map", _map(places[:, 1:3], classes.cpu()), "viridis"


def _map(places: np.ndarray, classes: Tensor) -> Tensor:
    cells = places - places.min(axis=0)
    cells //= cells.max(axis=0) // _MAP_SIDE + 1
    values = torch.full(tuple(cells.max(axis=0) + 1), torch.nan)
    values[cells[:, 0], cells[:, 1]] = classes.float()
    return values


def _coloured(values: np.ndarray, colours: str) -> np.ndarray:
    low, high = np.nanmin(values), np.nanmax(values)
    pixels = matplotlib.colormaps[colours]((values - low) / (high - low or 1), bytes=True)
    for axis, size in enumerate(values.shape):
        pixels = pixels.take(np.arange(_PIXELS) * size // _PIXELS, axis)
    return np.asarray(pixels)
