"""The temporal convolutional network of Alali et al."""

import torch
import torch.nn.functional as functional
from torch import Tensor, nn

from seisml.models.equalizer import Equalizer, Loss


class _Layer(nn.Module):
    """A dilated convolution with normalised weights."""

    def __init__(self, channels: int, kernel: int, dilation: int, causal: bool, bias: bool) -> None:
        super().__init__()
        span = (kernel - 1) * dilation
        self.dilation, self.reach = dilation, (span, 0) if causal else (span // 2, span - span // 2)
        self.direction = nn.Parameter(torch.randn(kernel * channels, channels) / channels**0.5)
        self.length = nn.Parameter(torch.full((channels,), 0.7))
        self.bias = nn.Parameter(torch.zeros(channels)) if bias else None

    def forward(self, stream: Tensor) -> Tensor:
        """(trace, sample, channel)"""
        weight = self.direction * (self.length / torch.linalg.vector_norm(self.direction, dim=0))
        # A matrix product, since on a GPU a convolution may round to TF32 unasked.
        samples = stream.shape[1]
        padded = functional.pad(stream, (0, 0, *self.reach))
        lagged = [padded[:, k : k + samples] for k in range(0, sum(self.reach) + 1, self.dilation)]
        mixed = torch.cat(lagged, dim=-1) @ weight
        return (mixed if self.bias is None else mixed + self.bias).relu()


class TemporalConvolutionalNetwork(Equalizer):
    """Layers whose dilation doubles, each with a residual and a skip connection.

    An output depends on `(kernel - 1) (2 ** layers - 1) + 1` samples. The network is that of Alali,
    Smith, Nivlet, Bakulin and Alkhalifah, "Time-lapse seismic cross-equalization using temporal
    convolutional networks". The shapes are those of `Equalizer`.

    Args:
        inputs: The channels of a trace; the first is the trace itself.
        layers: How many dilated layers there are.
        channels: Those of each layer.
        kernel: The taps of each layer.
        causal: See only earlier samples, as published. Such a network cannot advance a trace.
        residual: Learn a correction to the trace, starting from none. Such a network has no
            biases, so it commutes with a gain and treats a bright spot as it does the rest.
        loss: As for `Equalizer`.
        learning_rate: Adam's first step size.
        seed: Of the first weights.
    """

    def __init__(
        self,
        inputs: int = 1,
        layers: int = 5,
        channels: int = 16,
        kernel: int = 2,
        causal: bool = True,
        residual: bool = False,
        loss: Loss = "mse",
        learning_rate: float = 0.003,
        seed: int = 0,
    ) -> None:
        super().__init__(loss, learning_rate)
        self.save_hyperparameters(logger=False)
        self._residual = residual
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(seed)
            self.entry = nn.Parameter(torch.randn(inputs, channels) / inputs**0.5)
            dilated = [_Layer(channels, kernel, 2**k, causal, not residual) for k in range(layers)]
        self.layers = nn.ModuleList(dilated)
        self._reaches, self._kernel = [layer.reach for layer in dilated], kernel
        self.direct = nn.Parameter(torch.zeros(inputs))
        self.skips = nn.Parameter(torch.zeros(layers * channels))

    @property
    def reach(self) -> tuple[int, int]:
        before, after = zip(*self._reaches, strict=True)
        return sum(before), sum(after)

    @property
    def floats(self) -> int:
        """Back-propagation keeps each layer's lagged inputs and its activity."""
        return (len(self.layers) + 2) * (self._kernel + 1) * self.entry.shape[1]

    def forward(self, traces: Tensor) -> Tensor:
        inputs = traces.mT
        stream, output = inputs @ self.entry, inputs @ self.direct
        for layer, skip in zip(self.layers, self.skips.chunk(len(self.layers)), strict=True):
            activity = layer(stream)
            stream, output = stream + activity, output + activity @ skip
        return output + traces[:, 0] if self._residual else output
