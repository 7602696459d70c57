import pytest
import torch

from seisml.qc.canvas import DRAWING


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no GPU: the CUDA kernels have not run on hardware")


@pytest.fixture(scope="module")
def without_figures():
    """Drawing takes longer than a small run. The tests of the report do draw."""
    token = DRAWING.set(False)
    yield
    DRAWING.reset(token)
