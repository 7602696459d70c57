"""What `infer` takes over from the settings in a checkpoint."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from seisml.errors import InputError
from seisml.runtime.registry import Task
from seisml.schema import is_list, plain
from seisml.stages.inputs import absolute_names
from seisml.training.shipped_models import shipped_targets

_OF_ONE_RUN = (
    "out",
    "overwrite",
    "scratch",
    "memory",
    "progress",
    "save",
    "store",
    "check_disk",
    "pictures",
    "trainer",
    "logger",
    "callbacks",
)


def inherited(
    task: Task, trained: Mapping[str, Any], asked: Mapping[str, Any], path: Path | None
) -> dict[str, Any]:
    """Nothing that names code is among them, since a checkpoint may come from anyone."""
    _require_unchanged(task, trained, asked, path)
    kept = {k: v for k, v in trained.items() if k.split(".")[0] not in _OF_ONE_RUN}
    name = kept.get("model.name")
    shipped = {"model._target_": shipped_targets().get(name)} if isinstance(name, str) else {}
    for key in [key for key in kept if _names_code(key, kept[key])]:
        if (code := kept.pop(key)) != shipped.get(key) and key not in asked:
            raise InputError(
                f"{path} was trained with {key}={code}, and seisml imports nothing that a "
                f"checkpoint names. If you trust that code, give {key} again."
            )
    named = {key: plain(absolute_names(asked[key])) for key in task.input_keys if key in asked}
    if any(names != trained[key] for key, names in named.items()):
        # What was said about the training files' headers does not hold for other files.
        kept = {k: v for k, v in kept.items() if not k.startswith(task.per_input)}
    # Nor does what was said about one horizon file hold for another.
    replaced = tuple(f"{key}_file." for key in asked)
    return {k: v for k, v in kept.items() if not k.startswith(replaced)} | shipped


def _names_code(key: str, value: Any) -> bool:
    if isinstance(value, Mapping):
        return any(_names_code(*item) for item in value.items())
    if is_list(value):
        return any(_names_code(key, item) for item in value)
    return value is not None and (str(key).split(".")[-1] == "_target_" or key == "custom.module")


def _require_unchanged(
    task: Task, trained: Mapping[str, Any], asked: Mapping[str, Any], path: Path | None
) -> None:
    fixed = ("task", "domain", "unit", *task.fixed)
    for key, value in asked.items():
        # A class may have moved since; its weights must still fit.
        is_fixed = key != "model._target_" and (key in fixed or key.split(".")[0] in fixed)
        if is_fixed and key in trained and plain(value) != trained[key]:
            raise InputError(
                f"{key}={value} differs from the {trained[key]} that {path} was trained with, "
                "and the model depends on it. Leave it out, or train again."
            )
