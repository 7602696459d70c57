import pytest
from helpers import write_stacks

from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth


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
