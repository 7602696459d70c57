"""Reads the next tile and writes the last one while the present one is computed."""

import contextvars
import functools
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import torch
from torch import Tensor

from seisml.engine.overlaps import Overlaps, Place
from seisml.engine.stores import Sink, Source
from seisml.io.geometry.grid import Region

_MOST_WRITES = 3
_PINNED_BYTES = 1 << 24
"""Enough for the bus to reach its full rate. It is part of the last third of `memory=`."""


@functools.cache
def _copy_stream(device: torch.device) -> torch.cuda.Stream:
    """One for all stages and runs, since torch reuses memory only within a stream."""
    return torch.cuda.Stream(device)


class _PinnedBuffer:
    """Page-locked memory through which blocks cross the bus, a piece at a time.

    Pinning each block would keep memory of twice its size for as long as the process lives.
    """

    def __init__(self) -> None:
        self._bytes = torch.empty(_PINNED_BYTES, dtype=torch.uint8, pin_memory=True)
        self._lock = threading.Lock()

    def copy(self, source: Tensor, target: Tensor, stream: torch.cuda.Stream) -> None:
        """Between the host and the device, on the current `stream`. Both are contiguous."""
        buffer = self._bytes.view(source.dtype)
        pieces = (block.view(-1).split(len(buffer)) for block in (source, target))
        with self._lock:
            for piece, place in zip(*pieces, strict=True):
                held = buffer[: len(piece)].copy_(piece, non_blocking=True)
                if target.is_cuda:
                    place.copy_(held, non_blocking=True)
                stream.synchronize()
                if not target.is_cuda:
                    place.copy_(held)


@functools.cache
def _pinned(_device: torch.device) -> _PinnedBuffer:
    return _PinnedBuffer()


class Transfer:
    """One thread does the reading and writing of a stage, in order. On a GPU, its copies go
    through pinned memory on a stream of their own."""

    def __init__(self, device: torch.device, overlap_bytes: float = 0) -> None:
        self.overlaps = Overlaps(overlap_bytes)
        self._device, self._stream = device, _copy_stream(device) if device.type == "cuda" else None
        # A new thread starts on GPU 0, and would open a context there.
        enter = functools.partial(torch.cuda.set_device, device) if self._stream else None
        self._thread = ThreadPoolExecutor(1, "seisml-io", enter)
        self._committer = ThreadPoolExecutor(1, "seisml-commit")
        self._commit: Future[None] | None = None
        self._writes: deque[Future[None]] = deque()
        self._ahead: list[tuple[Source, Region, Future[Tensor]]] = []
        self._reads: list[Source] = []
        self._waiting: list[tuple[Source, Region, Future[Tensor]]] = []
        self._earlier: list[Source] = []
        self._failed = False

    def begin_tile(self) -> None:
        """What a tile reads, the next is taken to read too."""
        self._waiting, self._ahead = self._ahead, []
        self._earlier, self._reads = self._reads, []

    def read(self, source: Source, place: Place, following: Place | None) -> Tensor:
        waiting = (
            waiting is source and region == place.region for waiting, region, _ in self._waiting
        )
        ready = next((k for k, matches in enumerate(waiting) if matches), None)
        block = (
            self._fetch(source, place) if ready is None else self._waiting.pop(ready)[2].result()
        )
        # Only a source that lasts from tile to tile is worth reading ahead, and only once.
        lasting = any(earlier is source for earlier in self._earlier)
        if following and lasting and not any(read is source for read in self._reads):
            fetching = self._thread.submit(self._fetch, source, following)
            self._ahead.append((source, following.region, fetching))
        self._reads.append(source)
        if self._stream:
            block.record_stream(torch.cuda.current_stream(self._device))
        return block

    def _fetch(self, source: Source, place: Place) -> Tensor:
        block = torch.from_numpy(self.overlaps.read(source, place))
        if not self._stream:
            return block.to(self._device)
        with torch.cuda.stream(self._stream):
            on_device = torch.empty(block.shape, dtype=block.dtype, device=self._device)
            _pinned(self._device).copy(block.contiguous(), on_device, self._stream)
        return on_device

    def write(self, sink: Sink, region: Region, block: Tensor) -> None:
        """`block` must not change from now on."""
        computed = torch.cuda.current_stream(self._device).record_event() if self._stream else None

        def write() -> None:
            values = block
            if self._stream and computed:
                with torch.cuda.stream(self._stream):
                    self._stream.wait_event(computed)
                    values = torch.empty(block.shape, dtype=block.dtype)
                    _pinned(self._device).copy(block.contiguous(), values, self._stream)
            sink.write(region, values.numpy())

        self._then(write)

    def secure(self, commit: Callable[[], None]) -> None:
        """Does `commit` after the writes so far. It waits for the disk, so not in their thread.

        Commits go one at a time, and none follows a failed one: the system reports a lost write
        only once, so a later flush would seem to succeed.
        """

        def start() -> None:
            self._await_commit()
            self._commit = self._committer.submit(commit)

        self._then(start)

    @property
    def is_securing(self) -> bool:
        return self._commit is not None and not self._commit.done()

    def _await_commit(self) -> None:
        if self._commit:
            self._commit.result()

    def _then(self, action: Callable[[], Any]) -> None:
        """Does `action` after the writes so far, unless one of them has failed."""

        def guarded() -> None:
            if self._failed:
                return
            try:
                action()
            except BaseException:
                self._failed = True
                raise

        self._writes.append(self._thread.submit(contextvars.copy_context().run, guarded))
        while len(self._writes) > _MOST_WRITES:
            self._writes.popleft().result()

    def finish(self) -> None:
        while self._writes:
            self._writes.popleft().result()
        self._await_commit()

    def close(self) -> None:
        self._thread.shutdown()
        self._committer.shutdown()
