"""Programs written for a release still run, and what it stored still opens.

`fixtures/make_release.py` made `fixtures/format_1` with commit c54cc82, and `fixtures/format_2`
with commit 6c8bb6c.
"""

import inspect
import json
import pkgutil
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers import rms, slow

import seisml
from seisml.cli import main
from seisml.models.change_network import ChangeNetwork
from seisml.runtime.config import Request, resolve
from seisml.schema import flatten, plain
from seisml.training.checkpoint import FORMAT

pytestmark = pytest.mark.whole_calibration
FIXTURES = Path(__file__).parent / "fixtures"
INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(FIXTURES.glob("format_*/interface.json"))
}
DETECTED = {("seisml.open_volume", "domain"): "None"}
"""A file that says it is in depth was read as time. Any other still is."""
MOST_CHANGE = {"format_1": 0.45, "format_2": 0.05}
"""How far a run that is made again may lie from the stored one, as a share of its RMS. Most
methods have been replaced since format 1, which changes its volumes by up to 0.36."""
RETRAINED = {
    ("format_2/maz", "stack.sgy"): 0.13,
    ("format_2/enhance", "enhanced.sgy"): 0.06,
    ("format_2/equalize", "equalized.sgy"): 0.08,
    ("format_2/equalize", "difference.sgy"): 0.1,
    ("format_2/equalize_change", "change_probability.sgy"): 0.7,
}
"""The same for what networks make, since a new run starts from newer weights or other examples."""
REPLACED = {
    ("format_2/maz", "stack.sgy"): 0.035,
    ("format_2/maz", "stack_prepared.sgy"): 0.001,
    ("format_2/maz", "stack_uvq.sgy"): 0.001,
    ("format_2/maz_classical", "stack.sgy"): 0.09,
    ("format_2/maz_classical", "stack_prepared.sgy"): 0.004,
    ("format_1/equalize", "aligned.sgy"): 0.1,
    ("format_1/equalize", "time_shift.sgy"): 0.72,
    ("format_1/equalize_custom", "aligned.sgy"): 0.07,
    ("format_1/equalize_custom", "time_shift.sgy"): 0.5,
    ("format_2/equalize", "equalized.sgy"): 0.015,
    ("format_2/equalize", "difference.sgy"): 0.018,
    ("format_2/equalize", "aligned.sgy"): 0.13,
    ("format_2/equalize", "time_shift.sgy"): 0.76,
    ("format_2/equalize_change", "aligned.sgy"): 0.065,
    ("format_2/equalize_change", "change.sgy"): 0.5,
    ("format_2/equalize_change", "change_probability.sgy"): 0.25,
}
"""The same for what follows the tie, the sample of the noise and the 4D delay, which have no
weights and have been replaced.
The first is well under what other weights in the network would give."""
NO_DELAY = "format_2/equalize_change", "time_shift.sgy"
"""That pair has no delay, so the stored volume is only the error of an earlier estimate."""
SEGMENTS = "format_2/maz", "segments.sgy"
FIRST_VERSIONS = {2: (0, 2, 0)}
"""For each format, the first version that no other format shares."""


def listed(part):
    return [(release, name) for release, known in INTERFACES.items() for name in known[part]]


def runs_with(file):
    return sorted(f"{p.parts[-3]}/{p.parts[-2]}" for p in FIXTURES.glob(f"format_*/*/{file}"))


def test_each_new_format_has_a_new_version():
    version = tuple(map(int, re.findall(r"\d+", seisml.__version__)))
    assert version >= FIRST_VERSIONS[FORMAT]
    assert len(set(FIRST_VERSIONS.values())) == len(FIRST_VERSIONS)


@pytest.mark.parametrize(("release", "name"), listed("arguments"))
def test_a_public_name_takes_its_old_arguments(release, name):
    old, new = INTERFACES[release]["arguments"][name], inspect.signature(pkgutil.resolve_name(name))
    parameters = list(new.parameters.values())
    for place, (argument, kind, default) in enumerate(old):
        parameter = new.parameters[argument]
        assert parameter.kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or parameters[place] is parameter
        assert default is None or repr(parameter.default) == DETECTED.get((name, argument), default)
    new.bind(**{argument: None for argument, kind, _ in old if not kind.startswith("VAR")})


@pytest.mark.parametrize(("release", "task"), listed("settings"))
def test_each_old_setting_is_accepted(release, task):
    old = INTERFACES[release]["settings"][task]
    assert old.items() <= flatten(plain(resolve(Request(old))[0])).items()


def moved(run):
    """The run's config, with its inputs where they now are."""
    text = (FIXTURES / run / "config.yaml").read_text()
    inputs = (FIXTURES / run).parent / "inputs"
    return text.replace(str(Path(yaml.safe_load(text)["out"]).parent), str(inputs))


def old_and_new(run, out):
    for file, old in np.load(FIXTURES / run / "volumes.npz").items():
        yield file, old, seisml.open_volume(out / file).read()[:, ::3]


def assert_same_samples(run, out):
    for file, old, new in old_and_new(run, out):
        if (run, file) == SEGMENTS:
            # That release wrote the quantizer's classes. The perceptron moves their edges.
            assert np.mean(new == old) > 0.92
        elif (run, file) == NO_DELAY:
            assert rms(new) < 0.2
        elif (run, file) in REPLACED:
            assert rms(new - old) < REPLACED[run, file] * rms(old), file
        else:
            # Another processor rounds otherwise, which may flip a class or a median here and there.
            assert np.mean(np.abs(new - old) > 1e-3 * rms(old)) < 0.005, file


@pytest.fixture(autouse=True)
def own_network(monkeypatch):
    monkeypatch.syspath_prepend(FIXTURES / "format_1/inputs")


@pytest.mark.parametrize(
    "run",
    [slow(r) if "change" in r else r for r in runs_with("config.yaml") if r != "format_2/apply"],
)
def test_a_runs_config_runs_again(tmp_path, run):
    """Training and methods may have improved since, so the volumes need only be alike."""
    (tmp_path / "config.yaml").write_text(moved(run))
    # No release matched angle stacks beyond their window.
    given = [f"out={tmp_path / 'out'}", *["follow=false"] * ("offsets" in run)]
    assert main(["run", "--config", str(tmp_path / "config.yaml"), *given]) == 0
    for file, old, new in old_and_new(run, tmp_path / "out"):
        assert new.shape == old.shape, file
        bounds = MOST_CHANGE[run.partition("/")[0]], REPLACED.get((run, file), 0)
        # New classes are numbered anew. The stack that they weigh is in stack_uvq.sgy.
        if (run, file) not in (SEGMENTS, NO_DELAY):
            assert rms(new - old) <= RETRAINED.get((run, file), max(bounds)) * rms(old), file


@pytest.mark.parametrize("run", runs_with("model.ckpt"))
def test_a_checkpoint_infers_the_same_volumes(tmp_path, run):
    config = flatten(yaml.safe_load(moved(run)))
    keys = "inputs", "base", "monitor", "target", "custom.module", "pictures"
    seisml.infer(
        FIXTURES / run / "model.ckpt", tmp_path, **{k: config[k] for k in keys if k in config}
    )
    assert_same_samples(run, tmp_path)


def test_a_stored_change_network_is_the_one_that_is_applied(tmp_path):
    run = "format_2/equalize_change"
    config = flatten(yaml.safe_load(moved(run)))
    given = {key: config[key] for key in ("base", "monitor", "pictures")}
    result = seisml.infer(FIXTURES / run / "model.ckpt", tmp_path, **given)
    assert result.metrics["matched"]["monitor"]["change"]["method"] == "learned"


def test_apply_gives_the_same_volumes(tmp_path):
    inputs = FIXTURES / "format_2/inputs"
    module = runpy.run_path(str(inputs / "released_network.py"))["smoother"]()
    seisml.apply(module, [inputs / "az0.sgy", inputs / "az1.sgy"], tmp_path, 1, pictures=False)
    assert_same_samples("format_2/apply", tmp_path)


@pytest.mark.parametrize("run", [r for r in runs_with("model.ckpt") if "custom" not in r])
def test_every_stored_weight_is_loaded(run):
    path = FIXTURES / run / "model.ckpt"
    for name, stored in torch.load(path, weights_only=True)["models"].items():
        loaded = seisml.load_model(path, name).state_dict()
        torch.testing.assert_close(loaded, stored["state_dict"], rtol=0, atol=0)


def test_lightning_loads_a_stored_model():
    run = FIXTURES / "format_2/equalize_change"
    loaded = ChangeNetwork.load_from_checkpoint(run / "change.ckpt", weights_only=True)
    expected = seisml.load_model(run / "model.ckpt", "change")
    torch.testing.assert_close(loaded.state_dict(), expected.state_dict(), rtol=0, atol=0)
