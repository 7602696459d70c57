"""Lays a request's sources on top of each other: groups, then the file, then the arguments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from omegaconf import DictConfig, OmegaConf

from seisml.runtime.config.groups import Groups
from seisml.runtime.config.request import Request
from seisml.runtime.registry import TASKS, find_task
from seisml.schema import flatten, leaves
from seisml.training.shipped_models import OWN, shipped_targets

Values = dict[str, Any]
"""Settings under dotted keys."""
_ALIASES = {"trainer.num_nodes": "trainer.nodes"}
_MODEL_SETTINGS = {
    key for task in TASKS.values() for key, _ in leaves(task.settings) if key.startswith("model.")
}
_ABSENT = object()


@dataclass(frozen=True)
class Composed:
    """`values` has all that any source sets, and `asked` only what the user's own sources do.

    `hydra` is Hydra's node, for sweeps, and `hydra_values` what the user set in it.
    """

    values: Values
    asked: Values
    hydra: DictConfig
    hydra_values: Values


def compose_request(request: Request) -> Composed:
    groups = Groups.of(request)
    chosen, arguments = _split(groups, request.arguments)
    named, file = _split(groups, flatten(groups.body))
    if "task" in named | chosen:
        find_task((named | chosen)["task"])
    has_list = groups.defaults is not None
    if has_list:
        # Hydra orders the file's own keys among its groups, by the place of `_self_`.
        listed = groups.compose(named | chosen, defaults=True, body=True)
        labels, file = _split(groups, _values(listed))
        named = labels | named
    choices = named | chosen
    tree = groups.compose(choices)
    lowest = _values(tree)
    # An experiment may name its task or preset as a plain key.
    labels = {
        key: lowest[key] for key in ("task", "preset") if key in lowest and key not in choices
    }
    if any(tree.hydra.runtime.choices.get(key) != label for key, label in labels.items()):
        choices = labels | choices
        lowest = _values(tree := groups.compose(choices))

    beaten = _set_by_choices(groups, named, chosen, lowest) if file else set()
    file = {key: value for key, value in file.items() if not _is_within(key, beaten)}
    asked = merged(_with_model(file), _with_model(arguments))
    values = merged(_with_model(lowest, tree.hydra.runtime.choices.get("model")), _with_model(file))
    if isinstance(chosen.get("model"), str) and chosen["model"] in shipped_targets():
        values = merged(values, _with_model({"model.name": chosen["model"]}))
    values = merged(values, _with_model(arguments))
    values |= {key: choices[key] for key in ("task", "preset") if key in choices}
    for_hydra = {key: values.pop(key) for key in list(values) if key.startswith("hydra.")}
    asked = {key: value for key, value in asked.items() if key not in for_hydra}
    return Composed(
        values, _by_groups(choices, values) | asked, (listed if has_list else tree).hydra, for_hydra
    )


def merged(below: Mapping[str, Any], above: Mapping[str, Any]) -> Values:
    """A null removes all that lies under its key, and a new model the last one's arguments."""
    replaced = {key for key, value in above.items() if value is None}
    if above.get("model._target_", below.get("model._target_")) != below.get("model._target_"):
        replaced |= {key for key in below if key.startswith("model.")} - _MODEL_SETTINGS
    parents = {key.rsplit(".", n)[0] for key in above for n in range(1, key.count(".") + 1)}
    kept = {k: v for k, v in below.items() if not _is_within(k, replaced) and k not in parents}
    return kept | dict(above)


def _is_within(key: str, nodes: set[str]) -> bool:
    return any(key.rsplit(".", n)[0] in nodes for n in range(key.count(".") + 1))


def _split(groups: Groups, values: Values) -> tuple[Values, Values]:
    """The choices of groups, and the settings."""
    choices, settings = {}, {}
    for key, value in values.items():
        if key in ("logger", "callbacks") and (value is None or value is False):
            choices[key] = "none"
        elif groups.is_choice(key, value):
            choices[key] = value
        else:
            settings[_ALIASES.get(key, key)] = value
    return choices, settings


def _values(tree: DictConfig) -> Values:
    given: Any = OmegaConf.to_container(
        OmegaConf.masked_copy(tree, [str(k) for k in tree if k != "hydra"])
    )
    return {_ALIASES.get(key, key): value for key, value in flatten(given).items()}


def _set_by_choices(groups: Groups, named: Values, chosen: Values, after: Values) -> set[str]:
    """The keys that the arguments' groups set, or that the groups which they replace had set.

    They beat the file, or `preset=published` after a run's `config.yaml` would change only a label.
    """
    new = {g: choice for g, choice in chosen.items() if g != "task" and named.get(g) != choice}
    if not new:
        return set()
    packaged = new.keys() & {"trainer", "model"}
    others = {group: choice for group, choice in chosen.items() if group not in new}
    before = _values(groups.compose(named | others | dict.fromkeys(packaged)))
    changed = {k for k in before | after if before.get(k, _ABSENT) != after.get(k, _ABSENT)}
    # A model's name, class and arguments go together.
    if changed & {"model.name", "model._target_"}:
        grouped = {key for key in flatten(groups.body) if key.startswith("model.")}
        changed |= {"model.name", "model._target_", *(grouped - _MODEL_SETTINGS)}
    return changed | (new.keys() & {"logger", "callbacks"})


def _with_model(values: Values, choice: str | None = None) -> Values:
    """A shipped model's name implies its class, and any other class the name `custom`.

    Args:
        choice: the group's file that `values` started from, if any.
    """
    shipped, name, target = (
        shipped_targets(),
        values.get("model.name"),
        values.get("model._target_"),
    )
    if not isinstance(name, str | None) or (name is None and target is None):
        return values
    is_shipped = target in shipped.values()
    if target is not None and (
        name is None or (name in shipped and (not is_shipped or name == choice))
    ):
        name = next((name for name, known in shipped.items() if known == target), OWN)
    elif name in shipped:
        target = shipped[name]
    return values | {"model.name": name, "model._target_": target}


def _by_groups(choices: Values, values: Values) -> Values:
    """What `infer` takes from the groups that the user chose."""
    labels = {key: values[key] for key in ("task", "preset") if key in choices}
    packages = choices.keys() & {"trainer", "model"}
    return labels | {key: value for key, value in values.items() if _is_within(key, packages)}
