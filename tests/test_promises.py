"""Programs written for a release still run, and what it stored still opens.

`fixtures/format_1` was made by commit c54cc82, with `fixtures/make_release.py`.
"""

import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import rms

import seisml
from seisml.cli import main
from seisml.runtime.config import Request, resolve
from seisml.schema import flatten, plain

RELEASE = Path(__file__).parent / "fixtures/format_1"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
RUNS = sorted(path.parent.name for path in RELEASE.glob("*/config.yaml"))
TRAINED = sorted(path.parent.name for path in RELEASE.glob("*/model.ckpt"))
DETECTED = {("seisml.open_volume", "domain"): "None"}
"""A file that says it is in depth was read as time. Any other still is."""


@pytest.mark.parametrize("name", INTERFACE["arguments"])
def test_a_public_name_takes_its_old_arguments(name):
    old, new = INTERFACE["arguments"][name], inspect.signature(pkgutil.resolve_name(name))
    listed = list(new.parameters.values())
    for place, (argument, kind, default) in enumerate(old):
        own = new.parameters[argument]
        assert own.kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or listed[place] is own
        assert default is None or repr(own.default) == DETECTED.get((name, argument), default)
    new.bind(**{argument: None for argument, kind, _ in old if not kind.startswith("VAR")})


@pytest.mark.parametrize("task", INTERFACE["settings"])
def test_each_old_setting_is_accepted(task):
    old = INTERFACE["settings"][task]
    assert old.items() <= flatten(plain(resolve(Request(old))[0])).items()


def moved(name):
    """The run's config, with its inputs where they now are."""
    text = (RELEASE / name / "config.yaml").read_text()
    return text.replace(str(Path(yaml.safe_load(text)["out"]).parent), str(RELEASE / "inputs"))


def old_and_new(name, out):
    for file, old in np.load(RELEASE / name / "volumes.npz").items():
        yield file, old, seisml.open_volume(out / file).read()[:, ::3]


@pytest.fixture(autouse=True)
def own_network(monkeypatch):
    monkeypatch.syspath_prepend(RELEASE / "inputs")


@pytest.mark.parametrize("name", RUNS)
def test_a_runs_config_runs_again(tmp_path, name):
    (tmp_path / "config.yaml").write_text(moved(name))
    assert main(["run", "--config", str(tmp_path / "config.yaml"), f"out={tmp_path / 'out'}"]) == 0
    for file, old, new in old_and_new(name, tmp_path / "out"):
        assert (new.shape, new.any()) == (old.shape, old.any()), file


@pytest.mark.parametrize("name", TRAINED)
def test_a_checkpoint_infers_the_same_volumes(tmp_path, name):
    config = flatten(yaml.safe_load(moved(name)))
    keys = "inputs", "base", "monitor", "target", "custom.module", "pictures"
    seisml.infer(
        RELEASE / name / "model.ckpt", tmp_path, **{k: config[k] for k in keys if k in config}
    )
    for file, old, new in old_and_new(name, tmp_path):
        # Another processor rounds otherwise, which may flip a class or a median here and there.
        assert np.mean(np.abs(new - old) > 1e-3 * rms(old)) < 0.005, file
