"""What a report says of a network that corrects a classical result."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from seisml.qc.training import best_epochs

if TYPE_CHECKING:
    from seisml.stages.refinement import Refinement


def network_metrics(refinement: Refinement, sideways_share: float = 0.0) -> dict[str, Any]:
    """Returns the network's entry in `metrics.json`.

    The tie's `sideways_share` stands here too, where programs written for format 2 read it.
    """
    sums, decision = refinement.sums, refinement.decision
    return {
        "trust": decision.share * (not refinement.fallback),
        "best_trust": refinement.supported if sums else None,
        "reason": decision.reason,
        "gain_db": decision.gain,
        "gain_error_db": decision.error,
        "adapted": bool(refinement.network and refinement.network.is_adapted),
        "held_out_windows": sums.held if sums else 0,
        "sideways_share": sideways_share,
        "training": best_epochs(refinement.history),
    }


def network_rows(refinement: Refinement) -> list[tuple[str, str]]:
    """Returns the network's rows in the report's table of numbers."""
    is_adapted = refinement.network and refinement.network.is_adapted
    return [
        ("The network's weights", "adapted to the survey" if is_adapted else "as shipped"),
        (
            "Share of its correction applied",
            f"{refinement.decision.share * (not refinement.fallback):.0%}",
        ),
    ]


def network_warnings(refinement: Refinement, classical: str) -> list[str]:
    """Says so if the result fell back toward the `classical` one, or should have."""
    share, reason = refinement.decision.share, refinement.decision.reason
    if refinement.fallback:  # the verdict says so
        return []
    if reason == "set":
        return [
            f"Held-out data support {refinement.supported:.0%} of the network's correction, and "
            f"the setting trust applies {share:.0%}. Leave it out to follow the data."
        ]
    if reason == "gains little" and share:
        return [
            f"The network helped little on held-out data, so only {share:.0%} of its correction "
            f"was applied, and the result is close to the {classical}."
        ]
    if reason == "gains little":
        return [f"The network helped little on held-out data, so the result is the {classical}."]
    return []


def fallback_sentence(refinement: Refinement) -> str:
    """Returns the start of a stack's verdict if it lost to the plain mean, or else nothing."""
    if refinement.fallback == "weighted":
        return "The final filter lost to a plain mean on held-out data, and was left out. "
    if refinement.fallback == "plain":
        return "The weights lost to a plain mean on held-out data, so the inputs were averaged. "
    return ""
