"""Users' own code, named in the settings as `module:name`."""

import importlib
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from seisml.errors import InputError


def load_plugin(reference: str) -> Any:
    """The module may be installed, or lie in the working directory."""
    module, _, name = reference.partition(":")
    sys.path.append(str(Path.cwd()))
    try:
        return getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(
            f"{reference} cannot be loaded ({error}). Give module:name, for a module that is "
            "installed or lies in the working directory."
        ) from error
    finally:
        sys.path.pop()


def plugin_files(values: Iterable[Any]) -> Iterator[Path]:
    """The source files of the plug-ins among settings' `values`."""
    for value in values:
        if isinstance(value, list):
            yield from plugin_files(value)
        elif isinstance(value, str) and re.fullmatch(r"[\w.]+:\w+", value):
            load_plugin(value)
            yield Path(sys.modules[value.partition(":")[0]].__file__ or "")
