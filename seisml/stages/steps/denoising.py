"""The step `denoise`: a Wiener filter, and a network that corrects it."""

import torch

from seisml.engine.stores import Source
from seisml.ops.classical_stack import SHARE_RADIUS, noise_share
from seisml.ops.spans import live_spans, span_mask
from seisml.ops.trials import VolumeFlow
from seisml.stages.refinement import Refinement, adapt_network, cross_validate, trial_windows
from seisml.stages.steps.job import Blocks, Job
from seisml.stages.tracking import tracking
from seisml.stages.weighted_stack import SingleVolume, stacked_tiles


def denoise(job: Job, source: Source) -> Blocks:
    """Removes noise that differs from trace to trace, and no more than can be such noise.

    Args:
        job: The run's settings and grid. It is told how the network fared.
        source: Gives (inline, crossline, sample), on the working scale.
    """
    engine, nodes = job.run.engine, job.nodes
    refinement = job.refinements["denoise"] = _refinement(job, source)
    if refinement.fallback:
        job.left_out.add("denoise")
        for tile in engine.tiles("Copying", 0, 8 * nodes.samples):
            volume = tile.read(source)
            yield tile, volume, volume
        return
    stack = SingleVolume(engine, nodes, source)
    titles = "Wiener filter", "Learned filter"
    for tile, filtered, result in stacked_tiles(
        engine, stack, refinement, titles, halo=SHARE_RADIUS
    ):
        volume = tile.read(source)
        live = span_mask(live_spans(volume), nodes.samples)
        share = tile.crop(noise_share(volume, filtered, live, nodes.period))
        yield tile.without_halo(), tile.crop(volume), torch.lerp(tile.crop(volume), result, share)


def _refinement(job: Job, source: Source) -> Refinement:
    run, flow = job.run, VolumeFlow(job.nodes.period)
    learned = run.settings.preset != "classical"
    windows = trial_windows(run, [source], job.stack_spans[None], flow, stacks=1, learned=learned)
    if not learned:
        return cross_validate(run.engine, flow, windows, None, None)
    from seisml.models.denoiser import Denoiser  # Lightning takes seconds to load

    with tracking(run) as tracker:
        arguments = {"period": job.nodes.period}
        network = adapt_network(run, tracker, Denoiser, "model", arguments, windows, flow)
    return cross_validate(run.engine, flow, windows, network, run.settings.model.trust)
