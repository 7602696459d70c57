import gc
import os

import pytest
import torch
from helpers import FEW_DRAWS, write_stacks

from seisml.engine.allocator import keep_freed_memory
from seisml.qc.canvas import DRAWING
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth

SLOWEST = "emulated_gpu", "processes", "equalize", "facies", "change", "study", "promises", "faults"


def pytest_collection_modifyitems(items):
    """Slow files go first, so that no worker is left with one at the end."""
    ranks = {name: rank for rank, name in enumerate(SLOWEST)}
    items.sort(
        key=lambda item: min(
            (r for n, r in ranks.items() if item.path.stem.endswith(n)), default=len(ranks)
        )
    )


def pytest_collection_finish():
    """As the command does: the libraries' objects are not searched for garbage again and again."""
    gc.freeze()
    keep_freed_memory()


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no GPU: the CUDA kernels have not run on hardware")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    """A laptop may lack a tool or the field data. CI must prove all that needs no GPU."""
    report = yield
    if report.skipped and os.environ.get("CI") and not item.get_closest_marker("gpu"):
        report.outcome, report.longrepr = "failed", f"CI may not skip this. {report.longrepr[2]}"
    return report


@pytest.fixture(scope="module")
def without_figures():
    """Drawing takes longer than a small run. The tests of the report do draw."""
    token = DRAWING.set(False)
    yield
    DRAWING.reset(token)


@pytest.fixture(scope="module", autouse=True)
def few_draws(request):
    """Fitting the 4D change takes hundreds of added changes, however small the survey. Only files
    that are marked `whole_calibration` measure its accuracy, and the others make do with few."""
    with pytest.MonkeyPatch.context() as patch:
        if not request.node.get_closest_marker("whole_calibration"):
            patch.setattr("seisml.data.changes._MOST_DRAWS", FEW_DRAWS)
        yield


@pytest.fixture(scope="session")
def earth():
    return Earth((30, 44, 140), seed=3)


@pytest.fixture(scope="session")
def survey(earth):
    return azimuth_survey(earth, count=4, seed=4)


@pytest.fixture(scope="session")
def inputs(survey, tmp_path_factory):
    return write_stacks(tmp_path_factory.mktemp("inputs"), survey.stacks)


@pytest.fixture
def small(survey, tmp_path):
    """Three small stacks that a test may damage."""
    return write_stacks(tmp_path / "in", survey.stacks[:3, :10, :12])
