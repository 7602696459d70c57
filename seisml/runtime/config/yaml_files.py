"""Reads a user's YAML file of settings."""

import re
from pathlib import Path
from typing import Any

import yaml

from seisml.errors import InputError
from seisml.io.tables.text import read_text


def read_yaml(path: Path) -> dict[str, Any]:
    """A run's `config.yaml`, a few settings, or a Hydra config with a defaults list."""
    try:
        tree = yaml.load(read_text(path), _Loader)
    except yaml.YAMLError as error:
        cause = " ".join(str(error).split())
        if "'\\t'" in cause and isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
            raise InputError(
                f"{path}: line {error.problem_mark.line + 1} has a tab, which YAML does not allow "
                "there. Indent with spaces."
            ) from error
        raise InputError(f"{path}: not valid YAML ({cause}). Mend that line.") from error
    if not isinstance(tree, dict):
        raise InputError(f"{path}: it holds no settings. Write them as 'key: value' lines.")
    if not isinstance(tree.get("defaults", []), list):
        raise InputError(f"{path}: defaults is not a list. Start each of its lines with '- '.")
    return tree


class _Loader(yaml.SafeLoader):
    """Reads 1e-3 as a number and 2024_01 or a date as text, as a user means them."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        """YAML's own reader keeps the last of two values without a word."""
        seen: dict[str, int] = {}
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            line = key.start_mark.line + 1
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.YAMLError(
                        f"'{key.value}' is given twice, on lines {seen[key.value]} and {line}"
                    )
                seen[key.value] = line
        return super().construct_mapping(node, deep)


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
