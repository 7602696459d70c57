"""The learned stages: one network for the survey, and then one for each trace."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
import torch.nn.functional as functional
from torch import Tensor

from seisml.data.subwindows import SubWindowDataModule
from seisml.io.geometry.axis import Axis
from seisml.models.chunks import in_chunks
from seisml.models.equalizer import Equalizer, misfit
from seisml.models.finetuning import apply_each, fine_tune
from seisml.models.tcn import TemporalConvolutionalNetwork
from seisml.models.window_mlp import WindowMLP
from seisml.ops.analytic import complex_attributes
from seisml.ops.matching import neighbour_differences
from seisml.ops.spectrum import wavelet_length
from seisml.stages.inference import predict
from seisml.stages.matching.design import subwindow_stride
from seisml.stages.matching.pair import DesignData
from seisml.stages.matching.settings import MatchingSettings
from seisml.stages.matching.stage import Stage
from seisml.stages.run import Run
from seisml.training.building import model_class, new_model

_TITLES = {TemporalConvolutionalNetwork: "TCN", WindowMLP: "MLP"}
_CHUNK_SAMPLES = {"cpu": 1 << 16, "cuda": 1 << 20}
"""The samples that go through a network at once: they fit a CPU's cache, or keep a GPU busy."""
_CHUNK_SHARE = 0.5
"""A network's chunk comes on top of the tile, and takes up to this share of its bytes."""
_LEAST_CHUNK_SAMPLES = 1 << 13
"""The fewest samples in a chunk, below which the calls take longer than the work."""


def features(x: Tensor, design: DesignData, attributes: Sequence[str]) -> Tensor:
    """Returns a network's input as (trace, channel, sample): the trace, and then its attributes.

    Args:
        x: (..., inline, crossline, sample), the monitor.
        design: The design data of those traces.
        attributes: The names of the network's further inputs.
    """
    channels = [x]
    analytic: dict[str, Tensor] = {}
    for name in attributes:
        if name == "neighbours":
            channels += neighbour_differences(x, design.live, design.axes)
        elif name == "position":
            channels += design.position.split(1, dim=-1)
        elif name == "time_ramp":
            channels.append(x * design.time)
        elif name in ("time", "horizon_time"):
            channels.append(2 * (design.time if name == "time" else design.time - design.top - 0.5))
        else:
            analytic = analytic or complex_attributes(x, design.period)
            channels.append(analytic[name])
    return torch.stack(torch.broadcast_tensors(*channels), dim=-2).flatten(0, -3)


@dataclass(frozen=True, kw_only=True)
class Network(Stage):
    """The stage that puts every trace through one network.

    Args:
        model: The network.
        attributes: The names of the network's further inputs.
    """

    name, title, halo = "network", "Network", 1
    model: Equalizer
    attributes: Sequence[str]

    @property
    def mixes(self) -> bool:
        return "neighbours" in self.attributes

    @torch.no_grad()
    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        inputs = features(x, design, self.attributes)
        return self._of_traces(inputs, design).view_as(x)

    def _of_traces(self, inputs: Tensor, design: DesignData) -> Tensor:
        # A batch has room for a target and a mask, which predicting does not use.
        windows = functional.pad(inputs, (0, 0, 0, 2))[:, :, None, None]
        matched: Tensor = predict(self.model, windows, self._chunk(inputs, design))
        return matched

    def _chunk(self, inputs: Tensor, design: DesignData, rows: slice = slice(None)) -> int:
        """The traces to take at once: enough `rows` to be efficient, if memory holds them whole."""
        efficient = _CHUNK_SAMPLES.get(inputs.device.type, 1 << 15) // inputs[..., rows].shape[-1]
        fitting = _CHUNK_SHARE * design.tile_bytes / (4 * self.model.floats * inputs.shape[-1])
        return max(1, int(min(efficient, max(fitting, _LEAST_CHUNK_SAMPLES / inputs.shape[-1]))))

    def summary(self, axis: Axis) -> str:
        kind = _TITLES.get(type(self.model), type(self.model).__name__)
        return f"{kind} of {sum(p.numel() for p in self.model.parameters())} weights"

    def floats(self, samples: int) -> float:
        return (22 + 7 * len(self.attributes)) * samples


@dataclass(frozen=True, kw_only=True)
class FineTuning(Network):
    """The stage that trains a copy of the survey's network for each trace.

    Args:
        steps: The steps of Adam for each trace.
        rate: Adam's step size.
        min_gain: The share by which a copy must lower its trace's held-out NRMS, or None to keep
            all.
        fallback: Whether the other traces get the survey's network, or else nothing.
    """

    name, title, redoes = "finetune", "Fine-tuning", "network"
    fits_as_it_goes = True
    steps: int
    rate: float
    min_gain: float | None
    fallback: bool

    @torch.no_grad()
    def _apply(self, x: Tensor, design: DesignData, operators: Any) -> Tensor:
        designed = design.training.flatten(0, -2).any(dim=-1).nonzero()[:, 0]
        result, tuned = self._both(x, design, designed)
        base, held = (v.flatten(0, -2)[designed] for v in (design.base, design.held_out))
        result[designed] = self._choice(tuned, result[designed], base, held)
        return result.view_as(x)

    @torch.no_grad()
    def cross_validated(self, x: Tensor, design: DesignData, count: int) -> tuple[Tensor, ...]:
        """Returns some traces without and with this stage, and their base and held-out mask.

        Choosing and scoring on the same samples would show a gain even for pure chance. So each
        half of the held-out block gets the choice that the other half makes.

        Args:
            x: (..., inline, crossline, sample), the monitor.
            design: The design data of those traces.
            count: The most traces.
        """
        designed = design.training.flatten(0, -2).any(dim=-1).nonzero()[:, 0]
        some = designed[:: -(-len(designed) // count)]
        others, tuned = self._both(x, design, some, len(some))
        base, held = (v.flatten(0, -2)[some] for v in (design.base, design.held_out))
        upper = held * (2 * held.cumsum(dim=-1) <= held.sum(dim=-1, keepdim=True))
        above, below = (
            self._choice(tuned, others[some], base, half) for half in (held - upper, upper)
        )
        return others[some], torch.where(upper > 0, above, below), base, held

    def _both(
        self, x: Tensor, design: DesignData, traces: Tensor, most: float = math.inf
    ) -> tuple[Tensor, Tensor]:
        """Returns all traces without fine-tuning, and `traces` with it, `most` at a time."""
        inputs = features(x, design, self.attributes)
        others = self._of_traces(inputs, design) if self.fallback else inputs[:, 0]
        before, after = self.model.reach
        rows = slice(max(design.rows.start - before, 0), design.rows.stop + after)

        def tuned(traces_in: Tensor, base: Tensor, mask: Tensor) -> Tensor:
            parts = traces_in[..., rows], base[:, rows], mask[:, rows]
            return apply_each(
                self.model, fine_tune(self.model, *parts, self.steps, self.rate), traces_in
            )

        if not len(traces):
            return others.clone(), others[traces]
        tables = (v.flatten(0, -2)[traces] for v in (design.base, design.training))
        size = int(min(self._chunk(inputs, design, rows), most))
        return others.clone(), in_chunks(tuned, inputs[traces], *tables, size=size)

    def _choice(self, tuned: Tensor, other: Tensor, base: Tensor, mask: Tensor) -> Tensor:
        if self.min_gain is None:
            return tuned
        error, rival = (misfit(v, base, mask, "nrms").sqrt() for v in (tuned, other))
        return torch.where((error < (1 - self.min_gain) * rival)[:, None], tuned, other)

    def summary(self, axis: Axis) -> str:
        return f"{self.steps} steps a trace"


def attributes_of(settings: MatchingSettings) -> list[str]:
    """Returns the names of the further inputs of the network that `settings` describe."""
    group = {"tcn": settings.tcn, "mlp": settings.mlp}.get(settings.model.name, settings.custom)
    return list(vars(group)["attributes"])


def new_network(settings: MatchingSettings, lateral_axes: int, window: int = 1) -> Equalizer:
    """Builds the untrained network that the settings describe.

    Args:
        settings: The task's settings.
        lateral_axes: The number of axes along which a trace has neighbours.
        window: The MLP's window, in samples.
    """
    counts = {"neighbours": 2 * lateral_axes, "position": 2}
    inputs = 1 + sum(counts.get(name, 1) for name in attributes_of(settings))
    rate, model = settings.trainer.learning_rate, settings.network
    if settings.custom.module:  # which takes the count of inputs under any name, and no more
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(settings.seed)
            kind: Any = model_class(model, Equalizer)
            network: Equalizer = kind(inputs, loss=model.loss, learning_rate=rate)
            return network
    groups = {"tcn": vars(settings.tcn), "mlp": vars(settings.mlp) | {"window": window}}
    offered = {"inputs": inputs, "loss": model.loss, "learning_rate": rate}
    offered |= {"residual": model.residual, **groups.get(model.name, {})}
    return new_model(model, Equalizer, settings.seed, offered)


def operator_length(run: Run[Any], period: float) -> int:
    """Returns the fewest samples that the longest operator can be fitted to.

    Args:
        run: The run, which gives the settings and the engine.
        period: The dominant period, in samples.
    """
    settings = run.settings
    filters = run.in_samples("wiener.length", settings.wiener.length, 2 * period)
    network = {
        "tcn": (settings.tcn.kernel - 1) * (2**settings.tcn.layers - 1) + 1,
        "mlp": run.in_samples("mlp.window", settings.mlp.window, 0),
    }
    return round(max(filters, network.get(settings.model.name, 0)))


def untrained(run: Run[Any], x: Tensor, design: DesignData) -> tuple[Network, SubWindowDataModule]:
    """Returns the network that the settings describe, and the sub-windows to train it on.

    Args:
        run: The run, which gives the settings and the engine.
        x: (..., inline, crossline, sample), the monitor.
        design: The design data of those traces.
    """
    settings, shared = run.settings, run.settings.model
    attributes = attributes_of(settings)
    inputs = features(x, design, attributes)
    base, training, held = (
        v.flatten(0, -2) for v in (design.base, design.training, design.held_out)
    )
    window = 1.0
    if shared.name == "mlp":
        measured = max(wavelet_length(v * training) for v in (inputs[:, 0], base))
        window = run.in_samples("mlp.window", settings.mlp.window, measured)
    model = new_network(settings, len(design.axes), round(window))
    length = min(shared.subwindow, int(training.sum(dim=-1).max()))
    stride = subwindow_stride(length, shared.overlap)
    sizes = length, stride, max(model.reach), shared.windows, settings.trainer.batch_size
    data = SubWindowDataModule(inputs, base, training, held, *sizes, settings.seed)
    return Network(model=model, attributes=attributes), data
