"""A small `memory=` gives the very same files as a large one."""

import numpy as np
import pytest
from helpers import QUICK, write_stacks

import seisml

pytestmark = pytest.mark.usefixtures("without_figures")


@pytest.fixture(scope="module")
def ragged(survey, tmp_path_factory):
    stacks = survey.stacks[:3].copy()
    i, j = np.indices(stacks.shape[1:3])
    stacks[:, i + j < 12] = stacks[1, 10:18, 20:] = stacks[2, :, :20, :33] = 0
    return write_stacks(tmp_path_factory.mktemp("ragged"), stacks)


@pytest.mark.parametrize("preset", ["default", "published"])
@pytest.mark.parametrize("task", ["maz", "enhance"])
def test_results_do_not_depend_on_memory(ragged, tmp_path, task, preset):
    if task == "maz":
        settings = {"inputs": ragged, "align": {"stepout": 6}, **QUICK}
    else:
        settings = {"inputs": ragged[1], "steps": ["dip_median"] * 3, "progress": False}
    large, small = (
        getattr(seisml, task)(out=tmp_path / size, memory=size, preset=preset, **settings)
        for size in ("2GB", "1MB")
    )
    assert large.metrics["tiles"] == 1 < 10 < small.metrics["tiles"]
    assert large.metrics["spilled_bytes"] == 0 < small.metrics["spilled_bytes"]
    assert "memory=1MB is less than" in small.metrics["warnings"][-1]
    assert large.metrics["verdict"] == small.metrics["verdict"]
    for path in large.out.glob("*.sgy"):
        assert path.read_bytes() == (small.out / path.name).read_bytes(), path.name
