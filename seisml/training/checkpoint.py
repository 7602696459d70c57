"""`model.ckpt`: plain values and tensors, enough to apply a trained model to any survey."""

import warnings
import zipfile
from dataclasses import dataclass, field
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import torch

from seisml import __version__
from seisml.errors import InputError
from seisml.io.paths import open_input
from seisml.plugins import accepted
from seisml.schema import is_plain

if TYPE_CHECKING:  # Lightning takes seconds to load, and some tasks do without it
    from lightning import LightningModule

FORMAT = 2
"""A new format needs a new `seisml.__version__`, which an older seisml advises upgrading to."""
_FORMAT_1_METHODS = {
    "maz": {"align": "picks", "stack": "segments"},
    "equalize": {"shifts": "trace"},
}
M = TypeVar("M", bound="LightningModule")


@dataclass
class Checkpoint:
    """`fitted` holds what the task measured on its training data and needs again."""

    settings: dict[str, Any]
    fitted: dict[str, Any] = field(default_factory=dict)
    models: dict[str, dict[str, Any]] = field(default_factory=dict)
    path: Path | None = None

    def add(self, name: str, model: "LightningModule") -> None:
        state = {key: value.detach().cpu() for key, value in model.state_dict().items()}
        # A base class may have saved arguments that the class itself does not take.
        taken = accepted(type(model), model.hparams)
        plain_ones = {key: value for key, value in taken.items() if is_plain(value)}
        self.models[name] = {"hyper_parameters": plain_ones, "state_dict": state}

    def model(self, name: str, kind: type[M], device: torch.device, **arguments: Any) -> M:
        """The caller names the class: nothing that a checkpoint holds is ever imported."""
        try:
            model = kind(**{**self.models[name]["hyper_parameters"], **arguments})
            model.load_state_dict(self.models[name]["state_dict"])
        except (KeyError, TypeError, ValueError, RuntimeError) as error:
            raise _unusable(
                self.path, f"its model '{name}' is incomplete, or is no {kind.__name__}"
            ) from error
        return model.to(device).eval().requires_grad_(False)

    def other_inputs(self, key: str, names: list[str]) -> list[str]:
        """The names trained on, if `names` are not as many or are those in another order."""
        trained: list[str] = self.fitted.setdefault(key, names)
        reordered = trained != names and sorted(trained) == sorted(names)
        return trained if len(trained) != len(names) or reordered else []

    def save(self, path: Path) -> None:
        content = {"settings": self.settings, "fitted": self.fitted, "models": self.models}
        with path.open("wb") as file:
            torch.save({"seisml_format": FORMAT, "seisml_version": __version__, **content}, file)

    def save_model(self, name: str, path: Path) -> None:
        """As Lightning's own checkpoint, for `load_from_checkpoint`."""
        with path.open("wb") as file:
            version = metadata.version("lightning")
            torch.save({"pytorch-lightning_version": version, **self.models[name]}, file)


def load_checkpoint(path: Path) -> Checkpoint:
    with open_input(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            _verify_checksums(file)
            content = torch.load(file, map_location="cpu", weights_only=True)
        except Exception as error:  # torch raises a dozen kinds for a file that is not its own
            raise _unusable(path, "it is damaged, or is not a checkpoint") from error
    if not isinstance(content, dict) or type(content.get("seisml_format")) is not int:
        raise _unusable(path, "it was not written by seisml")
    if content["seisml_format"] > FORMAT:
        raise InputError(
            f"{path}: it has format {content['seisml_format']}, and this seisml reads up to "
            f"{FORMAT}. Upgrade to seisml {content.get('seisml_version')} or later."
        )
    parts = [content.get(key) for key in ("settings", "fitted", "models")]
    if not all(isinstance(part, dict) for part in parts):
        raise _unusable(path, "it is incomplete")
    if content["seisml_format"] == 1:
        _from_format_1(content["settings"])
    return Checkpoint(content["settings"], content["fitted"], content["models"], path)


def _from_format_1(settings: dict[str, Any]) -> None:
    """Format 1 names no methods, since each task had one."""
    for group, method in _FORMAT_1_METHODS.get(str(settings.get("task")), {}).items():
        if isinstance(settings.get(group), dict):
            settings[group]["method"] = method


def _verify_checksums(file: Any) -> None:
    """torch does not, and would load a weight with a flipped bit."""
    if zipfile.ZipFile(file).testzip():
        raise zipfile.BadZipFile("checksum")
    file.seek(0)


def _unusable(path: Path | None, cause: str) -> InputError:
    return InputError(f"{path}: {cause}. Give the model.ckpt of a finished run, or train again.")
