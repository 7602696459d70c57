"""The learning-rate schedule of the stack, denoising and change networks."""

from typing import Any

import torch
from lightning.pytorch import Trainer

_LEAST_SHARE = 0.02


def warmed_and_decayed(optimizer: torch.optim.Optimizer, trainer: Trainer, warm_steps: int) -> Any:
    """What `configure_optimizers` returns. A fit with no set end keeps the full rate."""
    is_open = trainer.max_epochs == -1 and trainer.max_steps < 0
    steps = 1e30 if is_open else max(float(trainer.estimated_stepping_batches), 1)
    schedule = torch.optim.lr_scheduler.LambdaLR(
        optimizer, lambda step: min((step + 1) / warm_steps, max(1 - step / steps, _LEAST_SHARE))
    )
    return [optimizer], [{"scheduler": schedule, "interval": "step"}]
