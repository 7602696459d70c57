"""The steps that restore high frequencies."""

import numpy as np
import torch
from torch import Tensor

from seisml.engine.stores import MemoryStore, Source
from seisml.engine.tiles import Tile
from seisml.errors import InputError
from seisml.io.surfaces.window import WindowSettings
from seisml.ops.infill import fill_holes
from seisml.ops.resolution import compensate_q, extension_taps, filtered, signal_and_total
from seisml.qc.measures import Totals
from seisml.stages.steps.job import Blocks, Job
from seisml.stages.steps.settings import StepSettings
from seisml.stages.steps.structural import along_dips


def require_q(settings: StepSettings) -> None:
    """Refuses `settings` that lack what the step `q` needs."""
    if settings.q.value is None:
        raise InputError("The step q needs the quality factor. Set q.value, such as q.value=150.")
    if settings.domain == "depth" and settings.q.velocity is None:
        raise InputError(
            "Q compensation of depth data needs a velocity. Set q.velocity to a SEG-Y file of "
            "interval velocities, or to a number if it is constant."
        )
    if settings.domain == "time" and settings.q.velocity is not None:
        raise InputError("q.velocity is for depth data. Remove it, or set domain=depth.")


def q(job: Job, source: Source) -> Blocks:
    """Compensates the amplitudes for absorption, from a start time or horizon down.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, settings, axis = job.run, job.run.settings.q, job.run.survey.axis
    velocity = job.other_volume(settings.velocity) if isinstance(settings.velocity, str) else None
    if isinstance(settings.start, str):
        picks = torch.from_numpy(run.window(WindowSettings(settings.start), "q.start").top)[
            ..., None
        ]
        start = fill_holes(picks, picks.isfinite()).numpy()
    else:
        start = np.broadcast_to(settings.start, (*run.survey.grid.shape, 1))
    first = MemoryStore(((start - axis.start) / axis.interval).astype(np.float32))
    for tile in run.engine.tiles("Q compensation", 0, 14 * axis.count):
        volume = tile.read(source)
        # In depth, a constant velocity stretches the wavelet just as much as it shortens the time.
        path = (torch.arange(axis.count, device=tile.device) - tile.read(first)).clamp_(min=0)
        if velocity:
            speed = _checked(tile.read(velocity), volume, settings.velocity)
            path = speed * (path.diff(prepend=0 * path[..., :1]) / speed).cumsum(dim=-1)
        yield tile, volume, compensate_q(volume, path / settings.value, settings.limit)


def _checked(speed: Tensor, volume: Tensor, path: str) -> Tensor:
    if ((speed <= 0) & (volume != 0)).any():
        raise InputError(
            f"{path}: it has no positive velocity at some live samples. Give a model that covers "
            "the whole image."
        )
    return speed.where(speed > 0, speed.amax(dim=-1, keepdim=True).clamp(min=1))


def bandwidth(job: Job, source: Source) -> Blocks:
    """Flattens the signal's spectrum by one filter, so that amplitudes stay comparable.

    Args:
        job: The run's settings, grid and scale.
        source: Gives the input, on the working scale.
    """
    run, settings, totals = job.run, job.run.settings.bandwidth, Totals()

    def work(_: Tile, volume: Tensor, dips: Tensor) -> Tensor:
        return signal_and_total(volume, dips, job.nodes.period)

    for tile, _, correlations in along_dips(job, source, ("Spectra", 1, 16), work):
        totals.add("lags", tile.crop(correlations).movedim(-1, 1)[..., None])
    taps = extension_taps(totals["lags"], settings.limit, settings.min_snr)
    for tile in run.engine.tiles("Bandwidth", 0, 8 * job.nodes.samples):
        volume = tile.read(source)
        yield tile, volume, filtered(volume, taps)
