"""Users' own code, named in the settings as `module:name`."""

import importlib
import sys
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
