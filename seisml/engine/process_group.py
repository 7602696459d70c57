"""The processes that share a run, on torch.distributed. A group of one does nothing."""

import subprocess
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import torch.distributed as distributed

from seisml.errors import InputError, ResumableError

T = TypeVar("T")


class PeerLostError(ResumableError):
    """Another process of the run has ended."""

    def __init__(self) -> None:
        super().__init__(
            "Another process of this run ended, perhaps for lack of memory. Run the same command "
            "to go on from the last finished tile."
        )


@dataclass(frozen=True)
class ProcessGroup:
    """`local_rank` counts on this machine. `group` is a gloo process group of the run's own."""

    rank: int = 0
    size: int = 1
    local_rank: int = 0
    group: Any = field(default=None, compare=False)
    children: Sequence[subprocess.Popen[bytes]] = field(default=(), compare=False)

    @property
    def leads(self) -> bool:
        return self.rank == 0

    def gather(self, value: Any) -> list[Any]:
        """Every process's `value`, by rank. It waits for them all."""
        values = [value] * self.size
        if self.size > 1:
            try:
                distributed.all_gather_object(values, value, self.group)
            except RuntimeError as error:
                raise PeerLostError from error
        return values

    def agree(self, value: Any) -> Any:
        """The leader's `value`."""
        return self.gather(value if self.leads else None)[0]

    def together(self, action: Callable[[], T]) -> T:
        """Each process's own `action()`. If one refuses its input, all give that reason."""
        try:
            result = action()
        except InputError as error:
            self.gather(str(error))
            raise
        for refusal in filter(None, self.gather(None)):
            raise InputError(refusal)
        return result

    def stop_children(self) -> None:
        for child in self.children:
            child.kill()
            child.wait()

    def check(self) -> None:
        if any(child.poll() for child in self.children):
            raise PeerLostError
