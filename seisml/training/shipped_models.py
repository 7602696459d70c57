"""The models that seisml ships: one file each in `configs/model`."""

import functools
from importlib.resources import files

import yaml

OWN = "custom"
"""The name of a model whose class is the user's."""


@functools.cache
def shipped_targets() -> dict[str, str | None]:
    """The class of each, by name. None stands for no network."""
    paths = files("seisml.configs").joinpath("model").iterdir()
    groups = [yaml.safe_load(p.read_text("utf-8")) for p in paths if p.name.endswith(".yaml")]
    return {group["name"]: group.get("_target_") for group in groups if group["name"] != OWN}
