import os

import pytest
import torch

from seisml.qc.canvas import DRAWING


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
