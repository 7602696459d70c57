"""Operators and models on `meta` tensors, which stand in for a GPU's: no stray CPU tensor may
join them, and no value may be read back."""

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

from seisml.data.cutting import cut_windows
from seisml.models.finetuning import fine_tune
from seisml.models.kmeans import KMeans
from seisml.models.modelled_classes import ModelledClasses
from seisml.models.prototypes import seed_prototypes
from seisml.models.segment_mlp import SegmentMLP
from seisml.models.som import SelfOrganizingMap
from seisml.models.tcn import TemporalConvolutionalNetwork as TCN
from seisml.models.uvq import VectorQuantizer
from seisml.models.window_mlp import WindowMLP
from seisml.ops import (
    analytic,
    bins,
    curvelet,
    decomposition,
    denoise,
    dips,
    flattening,
    gain,
    infill,
    matching,
    quality,
    resolution,
    shifts,
    smoothing,
    spans,
    spectrum,
    stacking,
    steered,
    strata,
    weights,
)
from seisml.ops.nodes import Nodes
from seisml.ops.radon import ParabolicRadon, SparseRadon
from seisml.ops.resemblance import MEASURES
from seisml.ops.shift_estimation.pairs import (
    mutual_shifts,
    shifts_between_pairs,
    shifts_to_reference,
)
from seisml.ops.shift_estimation.picking import Picker
from seisml.ops.shift_estimation.smoothing import median_shifts
from seisml.ops.shift_estimation.time_lapse import time_shifts
from seisml.qc.repeatability import compare

NODES = Nodes(40, 8)
PICKER = Picker(NODES, 4, 16, side=2)


def gpu(*shape, dtype=torch.float32):
    return torch.empty(shape, dtype=dtype, device="meta")


def volume(*channels):
    return gpu(*channels, 5, 6, 40)


def at_nodes(*channels):
    return gpu(*channels, 5, 6, NODES.count)


def live(*channels):
    return spans.live_spans(volume(*channels))


def model(kind):
    with torch.device("meta"):
        return kind(3, 4)


def refitted(kind, *arguments):
    classifier, objects = kind(*arguments).to("meta"), gpu(9, 1, 3, 3, 4)
    classifier.refit(classifier.sums(objects)[0])
    return classifier(objects)


CALLS = {
    "dips": lambda: dips.estimate_dips(volume(), period=8, background=2),
    "median": lambda: steered.steered_median(volume(), volume(2), steering="full"),
    "mean": lambda: steered.steered_mean(volume(), volume(2)),
    "pairs": lambda: shifts_between_pairs(volume(3), live(3), PICKER)[0],
    "reference": lambda: shifts_to_reference(volume(3), live(3), PICKER, True),
    "smooth shifts": lambda: median_shifts(
        gpu(3, 3, NODES.count), at_nodes(2), live(), NODES, 6, "full"
    ),
    "bins": lambda: bins.between_bins(gpu(3, 3, 9), 2, live()),
    "warp": lambda: shifts.apply_shifts(volume(), volume(), live()),
    "similarity": lambda: quality.similarity(volume(), volume(), None, NODES, 12, 2),
    "quality": lambda: quality.signal_over_noise(volume(), volume(), live(), NODES, 12, 2),
    "denoise": lambda: denoise.denoise_stack(
        volume(3), at_nodes(3), volume(), live(3), volume(2), NODES
    ),
    "noise": lambda: stacking.stack_and_noise(volume(3), at_nodes(3), live(3), NODES),
    "gain": lambda: gain.power_gain(gpu(40), 1.25, gpu(40)),
    "period": lambda: spectrum.dominant_period(gpu(9, 40)),
    "weights": lambda: weights.blended_weights(
        model(SegmentMLP)(gpu(9, 3)), weights.class_weights(gpu(4, 3), 0.9), gpu(9, 3)
    ),
    "windows": lambda: cut_windows(volume(3), gpu(9, 3, dtype=torch.int64), (3, 3, 5)),
    "seeding": lambda: seed_prototypes(gpu(50, 3), 4, torch.Generator()),
    "strata": lambda: strata.sample_at(
        gpu(9, 40), gpu(9, dtype=torch.int64), strata.interval_positions(gpu(9), gpu(9), 4)
    ),
    **{name: lambda name=name: refitted(KMeans, (1, 3, 3, 4), 5, name) for name in MEASURES},
    "som": lambda: refitted(SelfOrganizingMap, (1, 3, 3, 4), 6, "mix", 2),
    "modelled": lambda: refitted(ModelledClasses, 4, 3),
    "uvq": lambda: (model(VectorQuantizer)(gpu(9, 3)), model(VectorQuantizer).misfit(gpu(9, 3))),
    "mlp": lambda: (model(SegmentMLP)(gpu(9, 3)), *model(SegmentMLP).loss(gpu(9, 3))),
    "tcn": lambda: fine_tune(TCN(2).to("meta"), gpu(3, 2, 40), gpu(3, 40), gpu(3, 40), 1, 0.1)[
        "entry"
    ],
    "window mlp": lambda: WindowMLP(2).to("meta").batch_loss(gpu(3, 4, 1, 1, 40)),
    "attributes": lambda: tuple(analytic.complex_attributes(volume(), 8).values()),
    "statics": lambda: matching.static_shifts(volume(), volume(), volume(), 3, 1),
    "wiener": lambda: matching.solve_damped(
        matching.normal_equations(
            matching.neighbour_differences(volume(), volume(), [-3]), volume(), volume(), False
        ),
        0.1,
    ),
    "infill": lambda: infill.fill_holes(volume(), gpu(5, 6, 1, dtype=torch.bool)),
    "time shifts": lambda: time_shifts(volume(), volume(), NODES, 4, 16, 1, 0.5),
    "repeatability": lambda: compare(gpu(9, 40), gpu(9, 40), 8).measures,
    "radon": lambda: SparseRadon(ParabolicRadon(gpu(6), gpu(9), 40))(volume(), volume(), 8, 0.1, 6),
    "curvelet": lambda: curvelet.matched_noise(volume(), volume(), volume()),
    "smoothing": lambda: smoothing.structural_smooth(volume(), volume(2), 8),
    "semblance": lambda: smoothing.semblance(volume(), volume(2), NODES, 2, 8),
    "selective": lambda: decomposition.selective_stack(volume(), volume(2), 1, 2),
    "q": lambda: resolution.compensate_q(volume(), gpu(40)),
    "spectra": lambda: resolution.signal_and_total(volume(), volume(2), 8),
    "flattening": lambda: flattening.flatten_gathers(volume(), 8, 8, 16),
    "mutual": lambda: mutual_shifts(volume(3), at_nodes(3), NODES, 4, 16, 1),
}


class OneDevice(TorchDispatchMode):
    """Many operations let `meta` and CPU tensors mix, where CUDA would not."""

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        assert len({t.device for t in tensors}) <= 1, f"{operation} mixes devices"
        return operation(*args, **(kwargs or {}))


@pytest.fixture
def one_device():
    with OneDevice():
        yield


@pytest.mark.usefixtures("one_device")
@pytest.mark.parametrize("name", CALLS)
def test_stays_on_the_device(name):
    results = CALLS[name]()
    assert {r.device.type for r in (results if isinstance(results, tuple) else [results])} == {
        "meta"
    }


@pytest.mark.usefixtures("one_device")
def test_a_stray_cpu_tensor_is_caught():
    with pytest.raises(AssertionError, match="mixes devices"):
        volume() @ torch.empty(40, 2)
    with pytest.raises(ValueError, match="several devices"):
        steered.steered_median(volume(), torch.empty(2, 5, 6, 40))
