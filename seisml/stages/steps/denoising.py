"""The step `denoise`: a Wiener filter, and a network that corrects it."""

from typing import Any

import torch
from torch import Tensor

from seisml.engine.stores import Source
from seisml.engine.tiles import Tile
from seisml.models.denoiser import Denoiser
from seisml.ops.classical_stack import SHARE_RADIUS, Classical, filter_volume, noise_share
from seisml.ops.local_spectra import HOP, LocalSpectra
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.trials import VolumeFlow
from seisml.stages.refining.adapting import adapted
from seisml.stages.refining.correcting import Corrector
from seisml.stages.refining.judging import Trials, judged
from seisml.stages.refining.windows import trial_windows
from seisml.stages.run import Run
from seisml.stages.steps.job import Blocks, Job
from seisml.stages.tracking import tracking


def denoise(job: Job, source: Source) -> Blocks:
    engine, samples = job.run.engine, job.nodes.samples
    trials = job.trials["denoise"] = _tried(job.run, job, source)
    model = trials.model if trials.trust else None
    spectra = LocalSpectra(engine.shape, job.nodes.period, engine.device)
    filtered = engine.store(length=samples) if model else None

    def share(volume: Tensor, first: Tensor) -> Tensor:
        return noise_share(volume, first, span_mask(live_spans(volume), samples), job.nodes.period)

    halo = HOP + 1 + (0 if model else SHARE_RADIUS)
    for tile in engine.tiles("Wiener filter", halo, (13 + spectra.copies) * samples, HOP):
        volume = tile.read(source)
        first = filter_volume(volume, live_spans(volume), spectra).filtered
        if filtered:
            tile.hand_over(filtered, first)
        else:
            yield tile, volume, torch.lerp(volume, first, share(volume, first))
    if not (model and filtered):
        return

    def estimate(tile: Tile) -> Classical:
        volume = tile.read(source)
        live = span_mask(live_spans(volume), samples)
        return Classical(volume[None], live[None], volume, tile.read(filtered))

    corrector = Corrector(engine, "Learned filter", model, 1, samples)
    for tile in corrector.tiles(estimate):
        _, _, volume, first = classical = estimate(tile)
        result = tile.crop(first).add(corrector(tile, classical), alpha=trials.trust)
        volume, applied = tile.crop(volume), tile.crop(share(volume, first))
        yield tile.without_halo(), volume, torch.lerp(volume, result, applied)
    engine.release(filtered)


def _tried(run: Run[Any], job: Job, source: Source) -> Trials:
    if run.settings.preset == "classical":
        return Trials()
    flow, settings = VolumeFlow(job.nodes.period), run.settings.model
    data = trial_windows(run, [source], job.stack_spans[None], flow, 1, learned=True)
    with tracking(run) as tracker:
        offered = {"period": job.nodes.period}
        network = adapted(run, tracker, Denoiser, ("model", settings), offered, data, flow)
    return judged(run, flow, data, network, settings.trust)
