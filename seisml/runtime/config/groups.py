"""Has Hydra compose config groups: the user's own first, and then those that seisml ships."""

import pickle
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.singleton import Singleton
from hydra.core.utils import JobRuntime
from hydra.errors import HydraException, MissingConfigException
from hydra.version import VersionBase
from omegaconf import DictConfig
from omegaconf.errors import OmegaConfBaseException

from seisml.errors import InputError
from seisml.runtime.config.request import Request
from seisml.runtime.config.yaml_files import read_yaml
from seisml.schema import is_list

SHIPPED = Path(str(files("seisml.configs")))
_GROUPS = ("task", "preset", "trainer", "logger", "callbacks", "model", "flow", "experiment")
_PLUGINS = re.compile(r"hydra/(launcher/(joblib|submitit_\w+)|sweeper/optuna)")
_OF_SHIPPED_FILES: dict[str, bytes] = {}
"""What Hydra has composed of the shipped files alone. That takes longer than a small run does."""


@dataclass(frozen=True)
class Groups:
    """The folders that are searched, and the user's file. Its `body` lacks the defaults list."""

    folders: Sequence[Path]
    defaults: list[Any] | None
    body: dict[str, Any]
    is_config_yaml: bool = False

    @classmethod
    def of(cls, request: Request) -> "Groups":
        if request.folder and not request.folder.is_dir():
            raise InputError(f"{request.folder}: no such folder. Check --config-dir.")
        file, body = request.file, read_yaml(request.file) if request.file else {}
        defaults = body.pop("defaults", None)
        candidates = [file and defaults is not None and file.parent, request.folder]
        folders = [*dict.fromkeys(folder for folder in candidates if isinstance(folder, Path))]
        return cls(folders, defaults, body, bool(file and file.stem == "config"))

    def is_choice(self, key: str, value: Any) -> bool:
        """Whether `key=value` picks a file of a group, and is no setting."""
        if "." in key or not (isinstance(value, str) or is_list(value)):
            return False
        known = key in _GROUPS or key.startswith("hydra/")
        return known or any((folder / key / f"{value}.yaml").is_file() for folder in self.folders)

    def compose(
        self, choices: Mapping[str, Any], defaults: bool = False, body: bool = False
    ) -> DictConfig:
        """The shipped config with `choices`, or with `defaults` the file's own list.

        A choice of None leaves its group out. The result has Hydra's own node, `hydra`.
        """
        listed = self._listed(self.defaults or []) if defaults else ["_shipped"]
        primary = {"defaults": listed, **(self.body if body else {})}
        if "_self_" not in listed:
            listed.append("_self_")
        places = [*self.folders, SHIPPED]
        further = [f"file://{place.as_posix()}" for place in places[1:]]
        hydra_node = primary.get("hydra") or {}
        primary["hydra"] = {
            **hydra_node,
            "searchpath": [*hydra_node.get("searchpath", ()), *further],
        }
        overrides = {group: _override(group, choice) for group, choice in choices.items()}
        if self.folders or hydra_node:  # the user's files may change from one call to the next
            return self._compose(primary, overrides)
        key = repr((primary, overrides, Path.cwd()))
        if key not in _OF_SHIPPED_FILES:
            _OF_SHIPPED_FILES[key] = pickle.dumps(self._compose(primary, overrides))
        composed: DictConfig = pickle.loads(_OF_SHIPPED_FILES[key])
        return composed

    def _compose(self, primary: dict[str, Any], overrides: dict[str, str]) -> DictConfig:
        places = [*self.folders, SHIPPED]
        with own_hydra(), initialize_config_dir(str(places[0]), "seisml", version_base="1.3"):
            try:
                self._store(primary)
                return _composed(overrides)
            except MissingConfigException as error:
                raise InputError(_missing(error)) from error
            except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError) as error:
                cause = " ".join(str(error).split("\n\n")[0].split())
                raise InputError(f"The config cannot be composed: {cause}") from error
            except RecursionError as error:
                raise InputError(
                    f"The configs in {places[0]} include each other without end. Mend their "
                    "defaults lists."
                ) from error

    def _users_config(self) -> Path | None:
        found = (folder / "config.yaml" for folder in self.folders if not self.is_config_yaml)
        return next((path for path in found if path.is_file()), None)

    def _listed(self, defaults: list[Any], in_config_yaml: bool = False) -> list[Any]:
        """`config` means the user's own `config.yaml`, except in that file itself."""
        meant = "_config" if self._users_config() and not in_config_yaml else "_shipped"
        return [meant if entry in ("config", "/config") else entry for entry in defaults]

    def _store(self, primary: dict[str, Any]) -> None:
        store = ConfigStore.instance()
        store.store("_primary", primary)
        store.store("_shipped", read_yaml(SHIPPED / "config.yaml"))
        if "_config" in primary["defaults"] and (path := self._users_config()):
            loaded = read_yaml(path)
            listed = self._listed(loaded.get("defaults", ["_self_"]), in_config_yaml=True)
            store.store("_config", loaded | {"defaults": listed})


def _override(group: str, choice: Any) -> str:
    if choice is None:
        return f"~{group}"
    names = choice if is_list(choice) else [choice]
    if not all(isinstance(name, str) and re.fullmatch(r"\w[\w./-]*", name) for name in names):
        raise InputError(f"{group}={choice} cannot be used. Give the name of a {group}.")
    listed = ",".join(f"'{name}'" for name in names)
    return f"{group}=[{listed}]" if is_list(choice) else f"{group}={listed}"


def _composed(overrides: dict[str, str]) -> DictConfig:
    """A group that the defaults list lacks is added, so `+group=` and `group=` mean the same."""
    while True:
        try:
            return compose("_primary", list(overrides.values()), return_hydra_config=True)
        except HydraException as error:
            absent = re.match(r"Could not (override|delete) '([\w/]+)'\.", str(error))
            if not absent or not overrides.get(absent[2], "+").startswith((absent[2], "~")):
                raise
            override = overrides.pop(absent[2])
            overrides |= {absent[2]: f"+{override}"} if absent[1] == "override" else {}


def _missing(error: MissingConfigException) -> str:
    name = str(error.missing_cfg_file)
    if _PLUGINS.fullmatch(name):
        return f"{name} needs Hydra's plugins. In seisml's folder, run: pip install '.[sweep]'"
    return f"There is no '{name}'. The choices: {', '.join(error.options or ()) or 'none'}."


@contextmanager
def own_hydra() -> Iterator[None]:
    """The caller may be a Hydra application. Its state must survive, and the configs that it has
    stored under names such as `config` and `model` must not be taken for ours."""
    store, singletons = ConfigStore.instance(), Singleton._instances
    stored, own_kinds = store.repo, (GlobalHydra, VersionBase, JobRuntime)
    callers: Any = {kind: singletons.pop(kind) for kind in own_kinds if kind in singletons}

    def hydras_own(repo: dict[str, Any]) -> dict[str, Any]:
        return {
            name: config for name, config in repo.items() if name.startswith(("hydra", "_dummy"))
        }

    store.repo = hydras_own(stored)
    try:
        yield
    finally:
        store.repo = hydras_own(store.repo) | stored
        for kind in own_kinds:
            Singleton._instances.pop(kind, None)
        Singleton._instances.update(callers)
