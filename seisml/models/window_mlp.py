"""The window-to-sample perceptron of Zakhem, Canning and Litvin."""

import torch
import torch.nn.functional as functional
from torch import Tensor, nn
from torch.nn.utils import parameters_to_vector, vector_to_parameters

from seisml.models.annealing import anneal
from seisml.models.equalizer import Equalizer, Loss


class WindowMLP(Equalizer):
    """A running window of the trace, and the attributes at its centre, predict one sample.

    `y(t) = w . relu(W [x(t - window / 2), ..., x(t + window / 2), attributes(t)] + b)`, after
    Zakhem, Canning and Litvin, "4-D cross-equalization and offset equalization using a Neural
    Networks approach". The shapes are those of `Equalizer`.

    Args:
        inputs: The channels of a trace: the trace itself, then its attributes.
        window: The window's length in samples, about that of the wavelet. It is made odd.
        hidden: The units of the hidden layer.
        residual: Learn a correction to the trace, starting from none.
        annealing: Trials of very fast simulated annealing before back-propagation.
        loss: As for `Equalizer`.
        learning_rate: Adam's first step size.
        seed: Of the first weights.
    """

    def __init__(
        self,
        inputs: int = 1,
        window: int = 21,
        hidden: int = 32,
        residual: bool = False,
        annealing: int = 0,
        loss: Loss = "mse",
        learning_rate: float = 0.003,
        seed: int = 0,
    ) -> None:
        super().__init__(loss, learning_rate)
        self.save_hyperparameters(logger=False)
        self._half, self._residual = window // 2, residual
        self._annealing, self._seed = annealing, seed
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.hidden = nn.Linear(2 * self._half + inputs, hidden, bias=not residual)
            self.output = nn.Linear(hidden, 1, bias=not residual)
        if residual:
            nn.init.zeros_(self.output.weight)

    @property
    def reach(self) -> tuple[int, int]:
        return self._half, self._half

    @property
    def floats(self) -> int:
        return self.hidden.in_features + 2 * self.hidden.out_features

    def forward(self, traces: Tensor) -> Tensor:
        windows = functional.pad(traces[:, 0], self.reach).unfold(-1, 2 * self._half + 1, 1)
        inputs = torch.cat([windows, traces[:, 1:].mT], dim=-1)
        # A sigmoid would saturate on a bright spot louder than anything it was trained on.
        output: Tensor = self.output(self.hidden(inputs).relu())[..., 0]
        return output + traces[:, 0] if self._residual else output

    def on_train_start(self) -> None:
        super().on_train_start()
        loader = self.trainer.train_dataloader
        if self._annealing and loader is not None and self.trainer.ckpt_path is None:
            batch = self.on_before_batch_transfer(next(iter(loader)), 0)
            self.anneal(batch.to(self.device), self._annealing)

    @torch.no_grad()
    def anneal(self, batch: Tensor, trials: int) -> None:
        """Moves the weights to the best that so many `trials` of annealing find for `batch`."""

        def cost(weights: Tensor) -> float:
            vector_to_parameters(weights, self.parameters())
            return float(self.batch_loss(batch))

        start = parameters_to_vector(self.parameters())
        vector_to_parameters(anneal(cost, start, trials, 0.5, self._seed), self.parameters())
