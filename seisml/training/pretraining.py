"""Trains the weights that seisml ships, by `configs/pretraining/stack.yaml`."""

import math
import sys
from collections.abc import Iterable, Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any

import torch
from lightning import LightningModule, Trainer, seed_everything
from omegaconf import OmegaConf
from torch import Tensor

from seisml.data.generated import GeneratedSurveys
from seisml.models.refiner import cell_loss
from seisml.models.stack_network import StackNetwork

_WARM_STEPS, _MOMENTUM, _DECAY = 60, 0.93, 0.03


class _Orthogonalised(torch.optim.AdamW):
    """Jordan et al.'s Muon for the groups marked `hidden`, and Adam for the rest.

    Torch's own works in bfloat16, which most processors do slowly.
    """

    @torch.no_grad()
    def step(self, closure: Any = None) -> Any:
        with torch.enable_grad():
            loss = closure()
        for group in self.param_groups:
            for weight in group["params"] if group.get("hidden") else ():
                if weight.grad is None:
                    continue
                mean = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
                update = weight.grad.lerp(mean.lerp_(weight.grad, 1 - _MOMENTUM), _MOMENTUM)
                matrix = _nearest_orthogonal(update)
                weight.mul_(1 - group["lr"] * _DECAY)
                weight.sub_(matrix, alpha=group["lr"] * 0.2 * max(matrix.shape) ** 0.5)
                weight.grad = None
        super().step()
        return loss


def _nearest_orthogonal(matrix: Tensor) -> Tensor:
    """By Newton-Schulz steps."""
    if len(matrix) > matrix.shape[1]:
        return _nearest_orthogonal(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


class Pretraining(LightningModule):
    """The loss is the change in squared error, as a share of each survey's classical error. So a
    clean survey counts as much as a very noisy one."""

    def __init__(self, learning_rate: float, out: Path) -> None:
        super().__init__()
        self.network, self._rate, self._out = StackNetwork(), learning_rate, out

    def training_step(self, batch: list[Tensor]) -> Tensor:
        losses = torch.stack([cell_loss(self.network, rows) * len(rows) for rows in batch])
        return losses.sum() / sum(map(len, batch))

    def validation_step(self, batch: list[Tensor]) -> None:
        self.log("val_loss", self.training_step(batch), batch_size=1)

    def on_validation_end(self) -> None:
        gain = -10 * math.log10(1 + float(self.trainer.callback_metrics["val_loss"]))
        print(f"step {self.global_step}: {gain:.2f} dB over the classical flow", flush=True)

    def on_train_end(self) -> None:
        torch.save({k: v.cpu().half() for k, v in self.network.state_dict().items()}, self._out)

    def configure_optimizers(self) -> Any:
        def named(hidden: bool) -> Iterable[Tensor]:
            for name, weight in self.network.named_parameters():
                if hidden == (weight.ndim > 1 and "_out" not in name):
                    yield weight

        groups = [{"params": list(named(hidden)), "hidden": hidden} for hidden in (True, False)]
        optimizer = _Orthogonalised(groups, self._rate, (0.9, 0.98), weight_decay=0)
        steps = self.trainer.max_steps
        schedule = torch.optim.lr_scheduler.LambdaLR(
            optimizer, lambda step: min((step + 1) / _WARM_STEPS, 1.01 - step / steps)
        )
        return [optimizer], [{"scheduler": schedule, "interval": "step"}]


def main(overrides: Sequence[str]) -> None:
    text = files("seisml.configs").joinpath("pretraining/stack.yaml").read_text("utf-8")
    shipped = OmegaConf.create(text)
    config: Any = OmegaConf.merge(shipped, OmegaConf.from_dotlist(list(overrides)))
    seed_everything(config.seed, verbose=False)
    sizes = config.surveys, config.held_out, config.cells, config.batch_size
    data = GeneratedSurveys(*sizes, config.seed, config.workers)
    quiet: Any = dict.fromkeys(("logger", "enable_checkpointing", "enable_progress_bar"), False)
    trainer = Trainer(**quiet, num_sanity_val_steps=0, **config.trainer)
    trainer.fit(Pretraining(config.learning_rate, Path(config.out)), datamodule=data)


if __name__ == "__main__":
    main(sys.argv[1:])
