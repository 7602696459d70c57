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


def model_class(settings: ModelSettings, base: type[M], key: str = "model") -> type[M]:
    if settings._target_ is None:
        raise InputError(f"{key}={settings.name} names no class. Set {key}._target_=module.Class.")
    kind: type[M] = load_subclass(settings._target_, f"{key}._target_", base)
    return kind


def new_model(
    settings: ModelSettings,
    base: type[M],
    seed: int,
    offered: Mapping[str, Any],
    key: str = "model",
) -> M:
    """It gets those of `offered` that its class takes, and the user's arguments above them."""
    given = _taken(settings, model_class(settings, base, key), {**offered, "seed": seed})
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        model: M = instantiate({"_target_": settings._target_, **settings.arguments}, key, **given)
    # Whether or not the class saves its hyperparameters, a checkpoint must be able to rebuild it.
    model.hparams.update(given | {k: v for k, v in settings.arguments.items() if k[0] != "_"})
    return model


def stored_model(
    settings: ModelSettings,
    base: type[M],
    checkpoint: Checkpoint,
    name: str,
    device: torch.device,
    key: str = "model",
    offered: Mapping[str, Any] | None = None,
) -> M:
    """Its class, and any object among its arguments, come from the settings alone. Those of
    `offered` that it takes replace the arguments that it was trained with."""
    kind = model_class(settings, base, key)
    written = {name: value for name, value in settings.arguments.items() if name[0] != "_"}
    built = instantiate(written, key) if written else {}
    return checkpoint.model(name, kind, device, **_taken(settings, kind, offered or {}), **built)


def _taken(settings: ModelSettings, kind: type, offered: Mapping[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in accepted(kind, offered).items() if k not in settings.arguments}
