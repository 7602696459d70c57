"""The multi-azimuth stack against a known earth, beside classical stacks.

Models are trained on one survey and scored on others, with other geology and other damage.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import torch
from timing import exit_code, print_table

import seisml
from seisml.ops.dips import estimate_dips
from seisml.ops.steered import steered_median
from seisml.synthetic.azimuths import AzimuthSurvey, azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy
from seisml.synthetic.scores import true_snr_db

SHAPE, TRAINING_SEED, SCORED_SEEDS = (48, 64, 200), 100, (101, 102, 103)


def write(folder: Path, survey: AzimuthSurvey) -> list[Path]:
    pairs = zip(survey.names, survey.stacks, strict=True)
    return [write_segy(folder / f"{name}.sgy", stack) for name, stack in pairs]


def filtered(volume: np.ndarray) -> np.ndarray:
    values = torch.tensor(volume, dtype=torch.float32)
    return steered_median(values, estimate_dips(values), 2, "full").numpy()


def main(folder: Path) -> int:
    inputs = write(folder, azimuth_survey(Earth(SHAPE, seed=TRAINING_SEED), seed=TRAINING_SEED))
    for preset in ("default", "published"):
        settings = {"preset": preset, "gain": {"power": 0}, "progress": False}
        seisml.train("maz", folder / preset, inputs=inputs, **settings)

    scores: dict[str, list[tuple[float, float]]] = {}
    estimates: dict[str, list[float]] = {}
    for seed in SCORED_SEEDS:
        earth = Earth(SHAPE, seed=seed)
        survey, fault = azimuth_survey(earth, seed=seed), earth.fault_distance < 1.5
        write(folder, survey)
        mean = survey.stacks.mean(axis=0)
        stacks = {"Plain mean": mean, "Plain mean, then steered median": filtered(mean)}
        for preset, names in (("published", ("_prepared", "_uvq", "")), ("default", ("",))):
            model = folder / preset / "model.ckpt"
            result = seisml.infer(model, folder / "out", overwrite=True, progress=False)
            for name in names:
                volume = seisml.open_volume(result.out / f"stack{name}.sgy").read()
                stacks[f"`preset={preset}`, `stack{name}.sgy`"] = volume
            before, *_, after = result.metrics["estimated_snr_db"].values()
            estimates.setdefault(f"`preset={preset}`, `stack.sgy`", []).append(after)
        estimates.setdefault("Plain mean", []).append(before)
        for name, stack in stacks.items():
            both = true_snr_db(survey.truth, stack), true_snr_db(survey.truth[fault], stack[fault])
            scores.setdefault(name, []).append(both)

    rows = [("Stack", "SNR (dB)", "Within 1.5 traces of a fault", "The report's estimate")]
    for name, values in scores.items():
        estimate = f"{np.mean(estimates[name]):.1f}" if name in estimates else ""
        rows.append((name, *(f"{db:.1f}" for db in np.mean(values, axis=0)), estimate))
    print_table(f"Five azimuths, {SHAPE}, mean of {len(SCORED_SEEDS)} unseen surveys", rows)
    snr, at_faults = (
        {name: np.mean(own, axis=0)[k] for name, own in scores.items()} for k in (0, 1)
    )
    default, published = (f"`preset={name}`, `stack.sgy`" for name in ("default", "published"))
    return exit_code(
        {
            "the default scores 14 dB": snr[default] >= 14,
            "the default scores 10.8 dB at faults": at_faults[default] >= 10.8,
            "the published recipe scores 10.8 dB": snr[published] >= 10.8,
            "each step of the paper and then the default gain": all(np.diff([*snr.values()]) > 0),
            "the default's estimate is within 1 dB": abs(np.mean(estimates[default]) - snr[default])
            <= 1,
        }
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
