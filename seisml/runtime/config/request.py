"""What a user asked for, as they typed it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seisml.errors import InputError
from seisml.runtime.config.volumes import with_volumes_as_files
from seisml.schema import flatten


@dataclass(frozen=True)
class Request:
    """`overrides` beat the YAML `file`. `folder` may hold config groups of the user's own."""

    overrides: Mapping[str, Any] = field(default_factory=dict)
    file: Path | None = None
    folder: Path | None = None

    @property
    def arguments(self) -> dict[str, Any]:
        """The overrides under dotted keys, as plain values."""
        try:
            given = {key: _plain(key, value) for key, value in flatten(self.overrides).items()}
        except OmegaConfBaseException as error:
            raise InputError(f"{str(error).splitlines()[0]}. Mend your config.") from error
        return with_volumes_as_files(given)


def _plain(key: str, value: Any) -> Any:
    if key.endswith("._target_") and isinstance(value, type):
        return f"{value.__module__}.{value.__qualname__}"
    return OmegaConf.to_container(value, resolve=True) if OmegaConf.is_config(value) else value
