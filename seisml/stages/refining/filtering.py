"""The Wiener filter of a weighted stack, over a whole survey."""

from seisml.engine.engine import Engine
from seisml.engine.stores import Sink, Source
from seisml.ops.local_spectra import LocalSpectra
from seisml.ops.nodes import Nodes
from seisml.ops.spans import span_mask, union_spans


def filter_survey(
    engine: Engine, summed: Source, spans: Source, nodes: Nodes, hop: int, sink: Sink
) -> None:
    """`summed` has the arguments of `LocalSpectra.filter` as its two or three channels."""
    spectra = LocalSpectra(engine.shape, nodes.period, engine.device, hop)
    for tile in engine.tiles("Stacking", hop, (4 + spectra.copies) * nodes.samples, hop):
        volume, noise, *alone = tile.read(summed)
        filtered = spectra.filter(volume, noise, alone[0] if alone else None, tile.within)
        live = span_mask(union_spans(tile.crop(tile.read(spans))), nodes.samples)
        tile.without_halo().hand_over(sink, live.mul_(tile.crop(filtered)))
        del volume, noise, alone, filtered
