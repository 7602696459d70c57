"""Composes a run's settings: Hydra's groups, then a user's YAML, then single overrides."""

import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.resources import as_file, files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.io.tables.text import read_text
from seisml.runtime.registry import find_task
from seisml.schema import build, flatten, is_list, leaves, plain
from seisml.stages.inputs import with_absolute_paths
from seisml.stages.settings import RunSettings

if TYPE_CHECKING:
    from seisml.training.checkpoint import Checkpoint

GROUPS = ("task", "preset", "trainer", "model", "flow")
_NOT_INHERITED = (
    "out",
    "overwrite",
    "scratch",
    "memory",
    "progress",
    "save",
    "check_disk",
    "custom.module",
    "pictures",
    "trainer.accelerator",
    "trainer.devices",
    "trainer.nodes",
)
"""`infer` does not take these from a checkpoint: they belong to one run, or would run code."""


@dataclass(frozen=True)
class Request:
    """What a user asked for. `folder` may hold config groups of their own."""

    overrides: Mapping[str, Any] = field(default_factory=dict)
    file: Path | None = None
    folder: Path | None = None

    def values(self) -> dict[str, Any]:
        """Dotted keys, with the overrides on top of the file's."""
        try:
            overrides = {key: _plain_config(own) for key, own in flatten(self.overrides).items()}
        except OmegaConfBaseException as error:
            raise InputError(f"{str(error).splitlines()[0]}. Mend your config.") from error
        return (_read_yaml(self.file, overrides) if self.file else {}) | overrides


def resolve(request: Request) -> tuple[RunSettings, "Checkpoint | None"]:
    """The settings, and the checkpoint if they name one."""
    values = request.values()
    path = values.pop("checkpoint", None)
    if path is None:
        task = find_task(values.get("task"))
        choices = {group: values.pop(group) for group in GROUPS if group in values}
        return _built(task.settings, _from_groups(choices, request.folder) | values), None

    from seisml.training.checkpoint import load_checkpoint  # imports torch

    path = _resolved({"checkpoint": path}, {})["checkpoint"]
    checkpoint = load_checkpoint(absolute(str(path)))
    return _for_inference(checkpoint, values, request.folder), checkpoint


def _for_inference(
    checkpoint: "Checkpoint", values: dict[str, Any], folder: Path | None
) -> RunSettings:
    task = find_task(checkpoint.settings.get("task"))
    trained = flatten(plain(build(task.settings, checkpoint.settings)))
    inherited = {key: value for key, value in trained.items() if key not in _NOT_INHERITED}
    inputs = {key: values[key] for key in task.input_keys if key in values}
    named = with_absolute_paths(_built(task.settings, inputs, inherited))
    if plain(list(named.input_names().values())) != [trained[key] for key in task.input_keys]:
        # What was said about the training files' headers does not hold for other files.
        inherited = {k: v for k, v in inherited.items() if not k.startswith(task.per_input)}
    # Nor does what was said about one horizon file hold for another.
    replaced = tuple(f"{key}_file." for key in values)
    inherited = {k: v for k, v in inherited.items() if not k.startswith(replaced)}
    if "trainer" in values:
        values = _from_groups({"trainer": values.pop("trainer")}, folder, "trainer") | values
    if "model" in values:
        values["model.name"] = values.pop("model")
    fixed = ("task", "domain", "unit", *task.fixed)
    for key, value in values.items():
        if (
            key in trained
            and (key in fixed or key.split(".")[0] in fixed)
            and plain(value) != trained[key]
        ):
            raise InputError(
                f"{key}={value} differs from the {trained[key]} that {checkpoint.path} was trained "
                "with, and the model depends on it. Leave it out, or train again."
            )
    return _built(task.settings, values, inherited)


def _built(
    schema: type[RunSettings], values: dict[str, Any], inherited: Mapping[str, Any] | None = None
) -> RunSettings:
    """Resolves `${key}` in `values`; what a checkpoint holds is never evaluated."""
    paths = {key: declared for key, declared in leaves(schema) if declared.metadata["path"]}

    def listed(key: str, value: Any) -> Any:
        wants_list = key in paths and isinstance(paths[key].default, tuple)
        return [value] if wants_list and isinstance(value, str | os.PathLike) else value

    linked = {key: value for key, value in values.items() if _has_links(value)}
    fixed = {**(inherited or {}), **{k: listed(k, v) for k, v in values.items() if k not in linked}}
    if linked:
        resolved = _resolved(linked, plain(build(schema, fixed)))
        fixed |= {key: listed(key, value) for key, value in resolved.items()}
    return build(schema, fixed)


def _has_links(value: Any) -> bool:
    """A file that exists is meant as it is named."""
    if is_list(value):
        return any(map(_has_links, value))
    return isinstance(value, str) and "${" in value and not os.path.lexists(absolute(value))


def _resolved(linked: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    def node(value: Any) -> Any:
        if is_list(value):
            return [node(item) for item in value]
        if isinstance(value, str | os.PathLike) and not _has_links(value):
            return os.fspath(value).replace("${", r"\${")
        return value

    tree = OmegaConf.create(dict(context))
    try:
        for key, value in linked.items():
            OmegaConf.update(tree, key, node(value), force_add=True)
        values = [OmegaConf.select(tree, key) for key in linked]
        return {key: _plain_config(value) for key, value in zip(linked, values, strict=True)}
    except OmegaConfBaseException as error:
        raise InputError(f"{str(error).splitlines()[0]} in {linked}. Check the name.") from error


def _plain_config(value: Any) -> Any:
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value


def _from_groups(choices: Mapping[str, Any], folder: Path | None, only: str = "") -> dict[str, Any]:
    for group, choice in choices.items():
        if not isinstance(choice, str) or not choice.replace("-", "_").isidentifier():
            raise InputError(f"{group}={choice} cannot be used. Give the name of a {group}.")
    with as_file(files("seisml.configs")) as shipped:
        values = _compose(shipped, "config", choices, [folder] if folder else [])
    return {key: value for key, value in values.items() if key.startswith(only)}


def _compose(root: Path, name: str, choices: Mapping[str, Any], more: list[Path]) -> dict[str, Any]:
    places = ",".join(f"'file://{place.as_posix()}'" for place in more)
    overrides = [*(f"{k}={v}" for k, v in choices.items()), f"hydra.searchpath=[{places}]"]
    try:
        with _own_hydra(), initialize_config_dir(str(root), version_base="1.3"):
            tree: Any = OmegaConf.to_container(compose(name, overrides))
    except MissingConfigException as error:
        options = ", ".join(error.options or ()) or "none"
        raise InputError(
            f"There is no '{error.missing_cfg_file}'. The choices: {options}."
        ) from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        raise InputError(f"The config cannot be composed: {str(error).splitlines()[0]}") from error
    return flatten(tree)


@contextmanager
def _own_hydra() -> Iterator[None]:
    """The caller may be a Hydra application. Its state must survive, and the configs that it has
    stored under names such as `config` and `model` must not be taken for ours."""
    store, singletons = ConfigStore.instance(), Singleton._instances
    stored, own_kinds = store.repo, (GlobalHydra, VersionBase, JobRuntime)
    callers: Any = {kind: singletons.pop(kind) for kind in own_kinds if kind in singletons}
    store.repo = {name: own for name, own in stored.items() if name.startswith(("hydra", "_dummy"))}
    try:
        yield
    finally:
        store.repo = store.repo | stored
        for kind in own_kinds:
            Singleton._instances.pop(kind, None)
        Singleton._instances.update(callers)


def _read_yaml(path: Path, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A file of settings, such as a run's `config.yaml`, or a Hydra config with a defaults list."""
    try:
        tree = yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path}: not valid YAML ({cause}). Mend that line.") from error
    if not isinstance(tree, dict):
        raise InputError(f"{path}: it holds no settings. Write them as 'key: value' lines.")
    if "defaults" not in tree:
        return flatten(tree)
    choices = {group: overrides[group] for group in GROUPS if group in overrides}
    with as_file(files("seisml.configs")) as shipped:
        return _compose(path.parent, path.stem, choices, [shipped])


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number and 2024_01 or a date as text, as a user means them."""


_Loader.yaml_implicit_resolvers = {
    letter: [(tag, rule) for tag, rule in rules if tag.endswith(("bool", "null", "merge"))]
    for letter, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _kind, _rule in (
    ("int", r"[-+]?(0|[1-9]\d*)$"),
    ("float", r"[-+]?(\d+\.\d*|\.\d+|\d+(?=[eE]))([eE][-+]?\d+)?$"),
):
    _Loader.add_implicit_resolver(
        f"tag:yaml.org,2002:{_kind}", re.compile(_rule), list("+-.0123456789")
    )
