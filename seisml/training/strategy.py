"""Tells Lightning about the processes that a run already has."""

from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from seisml.engine.process_group import ProcessGroup


class _Joined(LightningEnvironment):
    """Each process counts as a node of one device, so no launcher's variables have a say."""

    def __init__(self, processes: ProcessGroup) -> None:
        super().__init__()
        self._processes = processes

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return 0

    def node_rank(self) -> int:
        return self._processes.rank


class _GroupStrategy(DDPStrategy):
    """DDP on the run's process group, and not on the default one, which may be the caller's."""

    def __init__(self, processes: ProcessGroup) -> None:
        super().__init__(cluster_environment=_Joined(processes), process_group=processes.group)
        self._processes = processes

    def _configure_launcher(self) -> None:
        """Lightning's would divide the threads again, and refuses an interactive interpreter."""

    def configure_ddp(self) -> None:
        """DDP refuses a model without weights, such as the SOM, which pools its own sums."""
        if self.lightning_module and any(True for _ in self.lightning_module.parameters()):
            super().configure_ddp()

    def barrier(self, *_: Any, **__: Any) -> None:
        self._processes.gather(None)

    def broadcast(self, obj: Any, src: int = 0) -> Any:
        return self._processes.gather(obj if self._processes.rank == src else None)[src]

    def reduce_boolean_decision(self, decision: bool, all: bool = True) -> bool:
        decisions = self._processes.gather(bool(decision))
        return False not in decisions if all else True in decisions

    def reduce(self, tensor: Any, group: Any = None, reduce_op: Any = "mean") -> Any:
        if reduce_op != "sum":
            return super().reduce(tensor, group or self._processes.group, reduce_op)
        torch.distributed.all_reduce(
            tensor, group=group or self._processes.group
        )  # with no barrier
        return tensor


def placement(processes: ProcessGroup, device: torch.device) -> dict[str, Any]:
    """The arguments of a `Trainer` that runs where the run's processes do."""
    place = {"accelerator": device.type, "devices": [device.index] if device.type == "cuda" else 1}
    if processes.size == 1:
        return place | {"plugins": _Joined(processes)}
    strategy = _GroupStrategy(processes)
    return place | {
        "num_nodes": processes.size,
        "strategy": strategy,
        "use_distributed_sampler": False,
    }
