import pytest
import torch

from seisml.qc import charts, class_charts, figures, gathers, map_figures, repeatability_figures


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu") and not torch.cuda.is_available():
        pytest.skip("no GPU: the CUDA kernels have not run on hardware")


@pytest.fixture(scope="module")
def without_figures():
    """Drawing takes longer than a small run. The tests of the report do draw."""
    blank = torch.zeros(2, 2, 3, dtype=torch.uint8).numpy()
    with pytest.MonkeyPatch.context() as patch:
        for module in (figures, charts, class_charts, gathers, map_figures, repeatability_figures):
            for name, value in list(vars(module).items()):
                if hasattr(value, "__wrapped__"):
                    patch.setattr(module, name, lambda *_, **__: blank)
        yield
