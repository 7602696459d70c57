"""What a report says of a network that corrects a classical result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from seisml.qc.training import best_epochs

if TYPE_CHECKING:
    from seisml.stages.refining.judging import Trials

_LITTLE_TRUST = 0.5


def network_metrics(trials: Trials) -> dict[str, Any]:
    return {
        "trust": trials.trust,
        "best_trust": trials.sums.trust if trials.sums else None,
        "adapted": bool(trials.network and trials.network.changed),
        "held_out_windows": trials.sums.held if trials.sums else 0,
        "sideways_share": trials.sums.sideways if trials.sums else 0.0,
        "training": best_epochs(trials.history),
    }


def network_rows(trials: Trials) -> list[tuple[str, str]]:
    weights = "adapted to the survey" if trials.network and trials.network.changed else "as shipped"
    return [
        ("The network's weights", weights),
        ("Share of its correction applied", f"{trials.trust:.0%}"),
    ]


def network_warnings(trials: Trials, classical: str) -> list[str]:
    """Says so if the result fell back toward the `classical` one, or should have."""
    if not trials.network or (trials.sums and trials.sums.is_noiseless):
        return []
    best = trials.sums.trust if trials.sums else 0.0
    if trials.sums and trials.sums.is_misplaced:
        outcome = (
            f"{trials.trust:.0%} of its correction was applied, and the gain may be overstated"
            if trials.trust
            else f"the result is the {classical}"
        )
        return [
            f"The inputs lie to one side of each other, which explains {trials.sums.sideways:.0%} "
            "of their disagreement. Only vertical shifts are removed, so faults and channels are "
            f"blurred in any stack of them. The network would blur them more: {outcome}. Check "
            "the inputs' geometry and migration velocities."
        ]
    if trials.trust > best + 1 - _LITTLE_TRUST:
        return [
            f"Held-out data bear out {best:.0%} of the network's correction, and the setting trust "
            f"applies {trials.trust:.0%}. Leave it out to follow the data."
        ]
    if trials.trust == best == 0:
        return [f"The network helped little on held-out data, so the result is the {classical}."]
    if trials.trust == best < _LITTLE_TRUST:
        return [
            f"The network helped little on held-out data, so only {best:.0%} of its correction was "
            f"applied, and the result is close to the {classical}."
        ]
    return []
