"""The learning-rate schedule of the stack, denoising and change networks."""

from typing import Any

import torch
from lightning.pytorch import Trainer

_LEAST_SHARE = 0.02
"""The share of the learning rate that is left at the end, so that the last steps still count."""


def warmed_and_decayed(optimizer: torch.optim.Optimizer, trainer: Trainer, warm_steps: int) -> Any:
    """Returns what `configure_optimizers` does, for a rate that rises and then falls linearly.

    Args:
        optimizer: Has the full rate.
        trainer: Gives the length of the fit. One with no set end keeps the full rate.
        warm_steps: The steps over which the rate rises.
    """
    is_open = trainer.max_epochs == -1 and trainer.max_steps < 0
    steps = 1e30 if is_open else max(float(trainer.estimated_stepping_batches), 1)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / warm_steps, max(1 - step / steps, _LEAST_SHARE))
    )
    return [optimizer], [{"scheduler": schedule, "interval": "step"}]
