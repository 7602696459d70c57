"""Builds the model that the settings name."""

from collections.abc import Mapping
from typing import Any, TypeVar

import torch
from lightning import LightningModule

from seisml.errors import InputError
from seisml.plugins import accepted, instantiate, load_subclass
from seisml.training.checkpoint import Checkpoint
from seisml.training.settings import ModelSettings

M = TypeVar("M", bound=LightningModule)
_KEY = "model._target_"


def model_class(settings: ModelSettings, base: type[M]) -> type[M]:
    if settings._target_ is None:
        raise InputError(f"model={settings.name} names no class. Set {_KEY}=module.Class.")
    kind: type[M] = load_subclass(settings._target_, _KEY, base)
    return kind


def new_model(settings: ModelSettings, base: type[M], seed: int, offered: Mapping[str, Any]) -> M:
    """It gets those of `offered` that its class takes, and the user's arguments above them."""
    kind = model_class(settings, base)
    given = accepted(kind, {**offered, "seed": seed})
    given = {name: value for name, value in given.items() if name not in settings.arguments}
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model: M = instantiate(
            {"_target_": settings._target_, **settings.arguments}, "model", **given
        )
    # Whether or not the class saves its hyperparameters, a checkpoint must be able to rebuild it.
    model.hparams.update(given | {k: v for k, v in settings.arguments.items() if k[0] != "_"})
    return model


def stored_model(
    settings: ModelSettings, base: type[M], checkpoint: Checkpoint, name: str, device: torch.device
) -> M:
    """Its class, and any object among its arguments, come from the settings alone."""
    own = {key: value for key, value in settings.arguments.items() if key[0] != "_"}
    built = instantiate(own, "model") if own else {}
    return checkpoint.model(name, model_class(settings, base), device, **built)
