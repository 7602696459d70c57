import numpy as np
import pytest
from made import make, placed

from seisml import open_volume


@pytest.fixture(scope="session")
def volume(tmp_path_factory):
    """Inlines 100 to 108 and crosslines 300 to 312, rotated, from 0 to 1996 ms."""
    i, j = np.indices((9, 13)).reshape(2, -1)
    return open_volume(
        make(tmp_path_factory.mktemp("volume") / "a.sgy", np.ones((117, 500)), placed(i, j))
    )


@pytest.fixture
def save(tmp_path):
    def save(content, name="file.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save
