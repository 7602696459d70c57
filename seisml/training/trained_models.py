"""The models of a finished run, as LightningModules."""

import re
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule

from seisml.errors import InputError
from seisml.models.kmeans import KMeans
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.som import SelfOrganizingMap
from seisml.models.tcn import TemporalConvolutionalNetwork
from seisml.models.uvq import VectorQuantizer
from seisml.models.window_mlp import WindowMLP
from seisml.training.checkpoint import load_checkpoint

_EQUALIZERS = {"tcn": TemporalConvolutionalNetwork, "mlp": WindowMLP}
_CLASSES: dict[str, Any] = {
    "maz": {"uvq": VectorQuantizer, "mlp": SegmentMLP},
    "facies": {own.tag: own for own in (SelfOrganizingMap, KMeans, ModelledClasses)},
    "equalize": _EQUALIZERS,
    "offsets": _EQUALIZERS,
}


def trained_model(path: Path, name: str, kind: type[LightningModule] | None) -> LightningModule:
    checkpoint = load_checkpoint(path)
    if name not in checkpoint.models:
        held = (
            f"Name one of: {', '.join(checkpoint.models)}" if checkpoint.models else "It has none"
        )
        raise InputError(f"{path}: it holds no model '{name}'. {held}.")
    known = _CLASSES.get(str(checkpoint.settings.get("task")), {})
    kind = kind or known.get(re.sub(r"_\d+$", "", name))
    if kind is None:
        raise InputError(
            f"{path}: '{name}' is a network of your own, and nothing that a checkpoint names is "
            "imported. Give its class as kind=."
        )
    return checkpoint.model(name, kind, torch.device("cpu")).requires_grad_()
