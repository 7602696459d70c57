"""The layers of the learned stack: one stream for each input stack, and one that they share."""

import torch
import torch.nn.functional as functional
from torch import Tensor, nn

from seisml.ops.cells import BANDS, OWN_FEATURES, PARTS, SHARED_FEATURES, Cells
from seisml.ops.stacking import total

_LARGEST_LOGIT = 4.0
"""The largest natural logarithm by which a stack's weight is changed. Stored networks were trained
with it."""


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = nn.Linear(width, width), nn.Linear(width, width)

    def forward(self, features: Tensor) -> Tensor:
        result: Tensor = self.second(functional.gelu(self.first(features)))
        return features + result


class _Exchange(nn.Module):
    """Updates each stack's features from the shared ones, and pools them back by weight.

    So any number of stacks may come in any order, and a dead one has no say. The layers' names are
    keys of stored weights: `told` leads to each stack, `own` works on it, and `heard` leads back.
    """

    def __init__(self, width: int, own_width: int) -> None:
        super().__init__()
        self.told, self.own = nn.Linear(width + own_width, own_width), _Residual(own_width)
        self.heard, self.shared = nn.Linear(own_width, width, bias=False), _Residual(width)

    def forward(self, shared: Tensor, each: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        each = self.own(each + self.told(torch.cat([shared, total(each * shares)], dim=-1)))
        return self.shared(shared + self.heard(total(each * shares))), each


class StackNetwork(nn.Module):
    """Maps `Cells` to what is added to the classical stack in each, as (cell, 8).

    The change is `sum_p g_p part_p + sum_b (1 + h_b) sum_k (v_kb - w_k) band_kb`, where `w` are the
    classical weights, and the network gives the factors `g` and `h` and the new weights `v`.

    Args:
        width: The features of the shared stream.
        own_width: The features of each stack's stream.
        depth: How many times the streams exchange features.
    """

    def __init__(self, width: int = 64, own_width: int = 32, depth: int = 3) -> None:
        super().__init__()
        self.shared_in = nn.Linear(SHARED_FEATURES, width)
        self.own_in = nn.Linear(OWN_FEATURES, own_width)
        self.exchanges = nn.ModuleList(_Exchange(width, own_width) for _ in range(depth))
        self.shared_out = nn.Linear(width, PARTS + BANDS)
        self.own_out = nn.Linear(own_width, BANDS, bias=False)
        for parameter in (*self.shared_out.parameters(), *self.own_out.parameters()):
            nn.init.zeros_(parameter)

    def factors(self, each: Tensor, shared: Tensor, shares: Tensor) -> tuple[Tensor, Tensor]:
        """Returns the factors of the parts, as (cell, part), and of (cell, stack, band).

        Args:
            each: (cell, stack, feature).
            shared: (cell, feature).
            shares: (cell, stack), the classical weights.
        """
        shares = shares.T[..., None]
        shared, each = self.shared_in(shared), self.own_in(each.transpose(0, 1))
        for exchange in self.exchanges:
            shared, each = exchange(shared, each, shares)
        gains, trusts = self.shared_out(shared).float().split([PARTS, BANDS], dim=-1)
        weights = shares * (_LARGEST_LOGIT * torch.tanh(self.own_out(each).float() / 2)).exp()
        changes = weights * (total(shares) / total(weights).clamp(min=1e-9)) - shares
        return gains, (changes * (1 + trusts)).transpose(0, 1)

    def forward(self, cells: Cells) -> Tensor:
        gains, changes = self.factors(cells.own, cells.shared, cells.shares)
        reweighed = (changes[..., None] * cells.bands).sum(dim=(1, 2))
        change: Tensor = reweighed + (gains[..., None] * cells.parts).sum(dim=1)
        return change
