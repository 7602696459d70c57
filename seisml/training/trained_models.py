"""The models of a finished run, as LightningModules."""

import re
from pathlib import Path

import torch
from lightning import LightningModule

from seisml.errors import InputError
from seisml.models.change_network import ChangeNetwork
from seisml.models.denoiser import Denoiser
from seisml.models.learned_stack import LearnedStack
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.neighbour_classes import NeighbourClasses
from seisml.models.segment_mlp import SegmentMLP
from seisml.plugins import load_plugin
from seisml.training.checkpoint import load_checkpoint
from seisml.training.shipped_models import shipped_targets

_BY_LABEL = {
    kind.label: kind
    for kind in (ModelledClasses, NeighbourClasses, LearnedStack, Denoiser, ChangeNetwork)
}


def trained_model(path: Path, name: str, kind: type[LightningModule] | None) -> LightningModule:
    checkpoint = load_checkpoint(path)
    if name not in checkpoint.models:
        held = (
            f"Name one of: {', '.join(checkpoint.models)}" if checkpoint.models else "It has none"
        )
        raise InputError(f"{path}: it holds no model '{name}'. {held}.")
    label = re.sub(r"_\d+$", "", name)
    if kind is None and name == "mlp" and checkpoint.settings.get("task") == "maz":
        kind = SegmentMLP
    elif kind is None and label in _BY_LABEL:
        kind = _BY_LABEL[label]
    elif kind is None and (target := shipped_targets().get(label)):
        kind = load_plugin(target)
    if kind is None:
        raise InputError(
            f"{path}: '{name}' is a network of your own, and nothing that a checkpoint names is "
            "imported. Give its class as kind=."
        )
    return checkpoint.model(name, kind, torch.device("cpu")).requires_grad_()
