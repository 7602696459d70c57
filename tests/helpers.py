"""Small things that many tests use."""

import importlib
import os
import shutil
import socket
from pathlib import Path

import numpy as np
import pytest
import segyio
import torch

from seisml.synthetic.files import write_segy

QUICK = {"progress": False, "trainer": {"max_epochs": 3}, "model": {"samples": 6000}}

FEW_DRAWS = 10


def require_tool(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def require_module(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return pytest.skip(f"{name} is not installed")


def public_data(name):
    """A file of public field data, which is not part of the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("SEISML_DATA", default)) / name
    if not path.exists():
        pytest.skip(f"the public file {name} is absent; docs/testing.md says where it comes from")
    return path


def free_port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def tensor(array):
    return torch.tensor(np.asarray(array), dtype=torch.float32)


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values, float)))))


def cube(path):
    """A full, inline-sorted stack or set of gathers, as segyio reads it."""
    with segyio.open(str(path)) as file:
        return segyio.tools.cube(file)


def write_stacks(folder, stacks, **options):
    folder.mkdir(exist_ok=True)
    return [write_segy(folder / f"az{k}.sgy", stack, **options) for k, stack in enumerate(stacks)]


def records(path, samples):
    """The 3600 bytes of file headers, and a row of bytes for each float32 trace."""
    content = np.fromfile(path, np.uint8)
    return content[:3600], content[3600:].reshape(-1, 240 + 4 * samples)


def rewrite(path, samples, change):
    """Replaces the traces of a file by `change(rows)`."""
    head, rows = records(path, samples)
    path.write_bytes(head.tobytes() + change(rows).tobytes())


def slow(*values):
    """A case of a parametrised test that only `make slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)
