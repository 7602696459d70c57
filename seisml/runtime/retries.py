"""Sees a run through faults: a lack of memory, a full disk, a lost process."""

import contextlib
import json
from collections.abc import Callable, Iterator

import torch

from seisml.engine.engine import Engine
from seisml.engine.folder import DISK_FULL, RunFolder
from seisml.engine.process_group import PeerLostError, ProcessGroup
from seisml.engine.tile_results import registering
from seisml.errors import InputError, ResumableError
from seisml.runtime.device import is_out_of_memory, processes_on, release_memory, tile_limit
from seisml.schema import leaves
from seisml.stages.settings import RunSettings

FAILURE = "failure.json"
_RETRIES = 4
_SAMPLE_KEYS = "sample_size", "model.samples", "model.windows"


@contextlib.contextmanager
def sharing_failures(folder: RunFolder, processes: ProcessGroup) -> Iterator[None]:
    """Passes the cause of a failure on to the other processes, which only see this one end."""
    note = folder.journal / FAILURE
    try:
        try:
            yield
        except OSError as error:
            if error.errno not in DISK_FULL:
                raise
            raise ResumableError(
                f"{error.filename or folder.out}: the disk is full ({error.strerror}). Free "
                "some space, and run the same command to go on."
            ) from error
        except RuntimeError as error:
            if processes.size > 1 and "gloo" in str(error).lower():
                raise PeerLostError from error
            raise
    except PeerLostError:
        with contextlib.suppress(OSError, ValueError):
            message, resumable = json.loads(note.read_text(encoding="utf-8"))
            raise (ResumableError if resumable else InputError)(message) from None
        raise
    except InputError as error:
        if not processes.leads:
            with contextlib.suppress(OSError):
                cause = str(error), isinstance(error, ResumableError)
                note.write_text(json.dumps(cause), encoding="utf-8")
        raise


def retry_with_smaller_tiles(
    work: Callable[[Engine, int], None],
    new_engine: Callable[[float], Engine],
    device: torch.device,
    processes: ProcessGroup,
    settings: RunSettings,
) -> None:
    """`work` takes an engine and the number of the retry, and `new_engine` a tile's most bytes."""
    limit = min(processes.gather(tile_limit(device) / processes_on(device, processes)))
    for retry in range(_RETRIES + 1):
        engine = new_engine(limit)
        try:
            with registering(engine.registry), contextlib.closing(engine):
                return work(engine, retry)
        except Exception as error:
            if not is_out_of_memory(error):
                raise
            if retry == _RETRIES or processes.size > 1:
                raise _out_of_memory(engine, settings, error) from error
        limit = (engine.largest_tile_bytes or engine.tile_bytes) / 2
        release_memory(device)
    return None


def _out_of_memory(engine: Engine, settings: RunSettings, error: Exception) -> ResumableError:
    samples = [key for key in _SAMPLE_KEYS if key in dict(leaves(settings))]
    return ResumableError(
        f"The {'GPU' if engine.device.type == 'cuda' else 'machine'} ran out of memory "
        f"({(str(error) or type(error).__name__).splitlines()[0]}). Free some, or run the same "
        f"command with a lower memory= than {engine.memory / 1e6:.3g}MB; it goes on from the "
        "last finished stage."
        + (f" The training sample is set apart, by {' and '.join(samples)}." if samples else "")
    )
