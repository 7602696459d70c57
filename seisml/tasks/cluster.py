"""Tells Lightning about the processes that a run already has."""

from typing import Any

import torch
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy

from seisml.engine.team import Team


class _Joined(LightningEnvironment):
    """The process group exists, so Lightning starts nothing, even inside a SLURM job."""

    def __init__(self, team: Team) -> None:
        super().__init__()
        self._team = team

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return self._team.rank % self._team.per_node

    def node_rank(self) -> int:
        return self._team.rank // self._team.per_node

    def teardown(self) -> None:
        return None


class _Strategy(DDPStrategy):
    def configure_ddp(self) -> None:
        """DDP refuses a model without weights, such as the SOM, which pools its own sums."""
        if self.lightning_module and any(True for _ in self.lightning_module.parameters()):
            super().configure_ddp()


def placement(team: Team, device: torch.device) -> dict[str, Any]:
    """The arguments of a `Trainer` that runs where the team does."""
    if team.size == 1:
        devices = [device.index] if device.type == "cuda" else 1
        return {"accelerator": device.type, "devices": devices, "plugins": LightningEnvironment()}
    return {
        "accelerator": device.type,
        "devices": team.per_node,
        "num_nodes": team.size // team.per_node,
        "strategy": _Strategy(cluster_environment=_Joined(team)),
        "use_distributed_sampler": False,
    }
