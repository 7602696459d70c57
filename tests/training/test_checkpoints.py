from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import QUICK, cube, write_stacks

import seisml
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.scores import true_snr_db

pytestmark = pytest.mark.usefixtures("without_figures")
FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "maz_format_1.ckpt"


@pytest.fixture(scope="module")
def model(inputs, tmp_path_factory, without_figures):
    return (
        seisml.train("maz", tmp_path_factory.mktemp("model"), inputs=inputs, **QUICK).out
        / "model.ckpt"
    )


@pytest.mark.parametrize("released", [False, True], ids=["fresh", "format 1"])
def test_a_model_improves_a_survey_it_has_not_seen(model, tmp_path, released):
    other = azimuth_survey(Earth((20, 24, 120), seed=9), count=4, seed=9)
    files = write_stacks(tmp_path, other.stacks)
    result = seisml.infer(
        FORMAT_1 if released else model, tmp_path / "out", inputs=files, progress=False
    )
    gain = true_snr_db(other.truth, cube(result.out / "stack.sgy")) - true_snr_db(
        other.truth, other.stacks.mean(0)
    )
    assert gain > 5
    assert "model.ckpt" not in result.metrics["files"]


def test_settings_that_the_model_does_not_depend_on_may_change(model, tmp_path):
    result = seisml.infer(model, tmp_path, stack={"rejection": 1.0}, progress=False)
    assert {row["stacks_used"] for row in result.metrics["classes"]} == {1}


def test_what_the_model_depends_on_may_not(model, inputs, tmp_path):
    cases = {
        "train again": {"model": {"classes": 3}},
        "domain=depth differs": {"domain": "depth"},
        "trained on 4 azimuths": {"inputs": inputs[:3]},
        "in that order": {"inputs": inputs[::-1]},
    }
    for message, settings in cases.items():
        with pytest.raises(seisml.InputError, match=message):
            seisml.infer(model, tmp_path / "out", **settings)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_damaged_foreign_and_newer_checkpoints_are_refused_and_run_no_code(model, tmp_path):
    content, good, path = (
        torch.load(model, weights_only=True),
        model.read_bytes(),
        tmp_path / "x.ckpt",
    )
    weight = good.index(np.asarray(content["models"]["uvq"]["state_dict"]["codebook"]).tobytes())
    cases = [
        ("damaged", good[:-200]),
        ("damaged", good[:weight] + bytes([good[weight] ^ 1]) + good[weight + 1 :]),
        ("damaged", content | {"fitted": Trap(tmp_path / "sprung")}),
        ("not written by seisml", {"state_dict": {}}),
        ("Upgrade", content | {"seisml_format": 99}),
        ("incomplete", content | {"models": {}}),
    ]
    for message, bad in cases:
        path.write_bytes(bad) if isinstance(bad, bytes) else torch.save(bad, path)
        with pytest.raises(seisml.InputError, match=rf"x\.ckpt.*{message}"):
            seisml.infer(path, tmp_path / "out", progress=False)
    assert [p.name for p in tmp_path.iterdir()] == ["x.ckpt"]
