"""Resolves `${other.setting}` and `${oc.env:NAME}` in values."""

import os
from collections.abc import Mapping
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.schema import escaped, is_list, nested


def with_links_resolved(values: Mapping[str, Any], context: Mapping[str, Any]) -> dict[str, Any]:
    """A link may also point into `context`, whose own values are never evaluated."""
    linked = {key: value for key, value in values.items() if _has_links(value)}
    if not linked:
        return dict(values)
    known = {key: escaped(value) for key, value in {**context, **values}.items()}
    try:
        tree = OmegaConf.create(nested(known | {k: _node(value) for k, value in linked.items()}))
        found = {key: OmegaConf.select(tree, key) for key in linked}
        return {**values} | {
            key: OmegaConf.to_container(value, resolve=True)
            if OmegaConf.is_config(value)
            else value
            for key, value in found.items()
        }
    except OmegaConfBaseException as error:
        raise InputError(f"{str(error).splitlines()[0]} in {linked}. Check the name.") from error


def _has_links(value: Any) -> bool:
    """A file that exists is meant as it is named."""
    if is_list(value):
        return any(map(_has_links, value))
    return isinstance(value, str) and "${" in value and not os.path.lexists(absolute(value))


def _node(value: Any) -> Any:
    if is_list(value):
        return [_node(item) for item in value]
    return value if _has_links(value) else escaped(value)
