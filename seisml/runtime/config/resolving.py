"""From a request to checked settings."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.runtime.config.composing import compose_request
from seisml.runtime.config.inheriting import inherited
from seisml.runtime.config.links import with_links_resolved
from seisml.runtime.config.request import Request
from seisml.runtime.registry import find_task
from seisml.schema import build, defaults, flatten, leaves
from seisml.stages.settings import RunSettings

if TYPE_CHECKING:
    from seisml.training.checkpoint import Checkpoint


def resolve(request: Request, needs_model: bool = False) -> tuple[RunSettings, "Checkpoint | None"]:
    """The settings, and the checkpoint if they name one."""
    composed = compose_request(request)
    values, asked = dict(composed.values), dict(composed.asked)
    path, _ = values.pop("checkpoint", None), asked.pop("checkpoint", None)
    if path is None:
        if needs_model:
            raise InputError("seisml infer needs a model. Add checkpoint=FOLDER/model.ckpt.")
        schema = find_task(values.get("task")).settings
        return build(schema, _completed(schema, values, defaults(schema))), None

    from seisml.training.checkpoint import load_checkpoint  # imports torch

    path = with_links_resolved({"checkpoint": path}, {})["checkpoint"]
    checkpoint = load_checkpoint(absolute(str(path)))
    task = find_task(checkpoint.settings.get("task"))
    trained = defaults(task.settings) | flatten(checkpoint.settings)
    asked = _completed(task.settings, asked, trained)
    kept = inherited(task, trained, asked, checkpoint.path)
    return build(task.settings, kept | asked), checkpoint


def _completed(
    schema: type[RunSettings], values: Mapping[str, Any], context: Mapping[str, Any]
) -> dict[str, Any]:
    """With links resolved, and a single path where a list is wanted put into one."""
    lists = {k for k, field in leaves(schema) if field.metadata["path"] and field.default == ()}
    return {
        key: [value] if key in lists and isinstance(value, str | os.PathLike) else value
        for key, value in with_links_resolved(values, context).items()
    }
