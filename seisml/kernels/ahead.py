"""Compiles, in a second process, the slowest of the twins that stacking needs late in a first run.

They reach the run through Numba's cache. One that is not there in time is compiled as usual.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

import torch

from seisml.io.geometry.grid import EVERYWHERE
from seisml.kernels import (
    catalogue,
    differences,
    local_wiener,
    misfit,
    segment,
    stack_layers,
    steer,
)


@contextmanager
def compiling_ahead() -> Iterator[None]:
    with ExitStack() as cleanup:
        if local_wiener.filter_row.awaits_cache:
            own = {"OMP_NUM_THREADS": "1", "PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            quiet = subprocess.DEVNULL
            with suppress(OSError):
                child = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__],
                    stdin=quiet,
                    stdout=quiet,
                    stderr=quiet,
                    env=os.environ | own,
                )
                cleanup.callback(child.wait)
                cleanup.callback(child.kill)
        yield


def _compile() -> None:
    """In the order in which they are needed."""
    volume, trials = catalogue.trial_volume(), {id(k): trial for k, trial in catalogue.TRIALS}
    for module in (steer, differences, misfit):
        trials[id(module.KERNEL)](volume)
    local_wiener.local_wiener(volume, volume, None, (4, 18), (1.0, 1.0), EVERYWHERE)
    cells = [torch.ones(1, *own) for own in ((1, 4), (4,), (1,), (1, 1, 8), (1, 8))]
    stack_layers.stack_layers(cells, [torch.nn.Linear(4, 4).requires_grad_(False)] * 4, 1.0)
    trials[id(segment.KERNEL)](volume)


if __name__ == "__main__":
    _compile()
    os._exit(0)  # a clean-up would take the run's second core for another second
