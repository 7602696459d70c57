"""Lightning's `Trainer`, from a run's settings."""

import difflib
import inspect
import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.callbacks import ModelSummary, ProgressBar

from seisml.errors import InputError
from seisml.plugins import instantiate, load_subclass, require_arguments
from seisml.schema import leaves
from seisml.training import settings as training
from seisml.training.callbacks import RelativeEarlyStopping

_NO_SKIPPING = "Every model is trained, and judged on held-out windows"
_RESERVED = {
    "logger": "Use logger=",
    "callbacks": "Use +callbacks.NAME._target_=",
    "default_root_dir": "Use out=",
    "enable_checkpointing": "A run always keeps its best weights",
    **dict.fromkeys(
        ("strategy", "plugins", "use_distributed_sampler"),
        "trainer.devices and trainer.nodes choose DDP, and the run starts its processes itself",
    ),
    **dict.fromkeys(("barebones", "fast_dev_run"), f"{_NO_SKIPPING}. Try trainer.max_epochs=1"),
}
_AS_IT_IS = {"strategy": ("auto", "ddp"), "enable_checkpointing": (True,), "fast_dev_run": (False,)}
_OF_GRADIENTS = (
    "gradient_clip_val",
    "gradient_clip_algorithm",
    "accumulate_grad_batches",
    "precision",
)


def trainer_arguments(settings: training.Trainer) -> dict[str, Any]:
    """Those that the user may choose."""
    known = [*inspect.signature(Trainer).parameters, *dict(leaves(training.Trainer))]
    given = {k: v for k, v in settings.arguments.items() if v not in _AS_IT_IS.get(k, ())}
    for name in given:
        if name in _RESERVED:
            raise InputError(f"trainer.{name} cannot be set in a seisml run. {_RESERVED[name]}.")
        if name not in known:
            near = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean 'trainer.{near[0]}'?" if near else "--help lists them."
            raise InputError(f"Unknown setting 'trainer.{name}'. {hint}")
    if given.get("limit_val_batches", 1) == 0 or given.get("limit_train_batches", 1) == 0:
        raise InputError(f"trainer.limit_*_batches=0 cannot be used. {_NO_SKIPPING}.")
    return {
        "max_epochs": settings.max_epochs,
        "precision": settings.precision,
        "gradient_clip_val": settings.gradient_clip_val,
        "num_sanity_val_steps": 0,
        **(instantiate(given, "trainer") if given else {}),
    }


def build_callbacks(settings: training.Components, patience: int) -> list[Callback]:
    callbacks = []
    for name, config in settings.active.items():
        kind = load_subclass(config["_target_"], f"callbacks.{name}._target_", Callback)
        require_arguments(kind, f"callbacks.{name}", config, ())
        offered = {"patience": patience} if kind is RelativeEarlyStopping else {}
        callbacks.append(instantiate(offered | config, f"callbacks.{name}"))
    return callbacks


def build_trainer(arguments: dict[str, Any], has_gradients: bool = True) -> Trainer:
    """A model without gradients, such as the SOM, is refitted from sums in float32."""
    accepted = {k: v for k, v in arguments.items() if has_gradients or k not in _OF_GRADIENTS}
    for switch, kind in (
        ("enable_progress_bar", ProgressBar),
        ("enable_model_summary", ModelSummary),
    ):
        accepted.setdefault(
            switch, any(isinstance(callback, kind) for callback in accepted["callbacks"])
        )
    try:
        trainer = Trainer(**accepted)
    except Exception as error:  # Lightning raises several kinds for a wrong argument
        cause = " ".join(str(error).split())
        raise InputError(f"Lightning refuses the trainer's settings: {cause}") from error
    # Its handler of SIGTERM starts an exchange that the other processes do not expect.
    trainer._signal_connector.register_signal_handlers = lambda: None  # type: ignore[method-assign]
    return trainer


@contextmanager
def quiet_lightning() -> Iterator[None]:
    loggers = [logging.getLogger(f"lightning.{part}") for part in ("pytorch", "fabric")]
    levels, on_interrupt = [logger.level for logger in loggers], signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            yield
    except SystemExit as error:  # Lightning's answer to Ctrl-C, which it ignores from then on
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from error
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
