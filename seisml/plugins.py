"""Users' own code, named in the settings as `_target_: module.Class` or as `module:name`."""

import difflib
import inspect
import pkgutil
import re
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from seisml.errors import InputError
from seisml.schema import escaped

_FUNCTION = re.compile(r"[\w.]+:\w+")


@contextmanager
def _importing_from_here() -> Iterator[None]:
    sys.path.append(here := str(Path.cwd()))
    try:
        yield
    finally:
        del sys.path[len(sys.path) - 1 - sys.path[::-1].index(here)]


def load_plugin(reference: str, key: str = "") -> Any:
    """The module may be installed, or lie in the working directory."""
    try:
        with _importing_from_here():
            return pkgutil.resolve_name(reference)
    except Exception as error:  # whatever the user's module raises as it loads
        form = "module.Class" if key.endswith("_target_") else "module:name"
        raise InputError(
            f"{key}{'=' * bool(key)}{reference} cannot be loaded ({_cause(error)}). Give {form}, "
            "for a module that is installed or lies in the working directory."
        ) from error


def load_subclass(reference: str, key: str, base: type) -> Any:
    kind = load_plugin(reference, key)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        raise InputError(
            f"{key}={reference} is no {base.__name__}. Subclass {base.__module__}.{base.__name__}."
        )
    return kind


def accepted(kind: Any, offered: Mapping[str, Any]) -> dict[str, Any]:
    """Those of `offered` that `kind` names as arguments, or passes on to a base class that does."""
    names: set[str] = set()
    for ancestor in (base for base in kind.__mro__ if "__init__" in vars(base)):
        parameters = inspect.signature(ancestor.__init__).parameters
        names |= parameters.keys()
        if all(parameter.kind != parameter.VAR_KEYWORD for parameter in parameters.values()):
            break
    return {name: value for name, value in offered.items() if name in names}


def require_arguments(
    kind: Any,
    key: str,
    written: Collection[str],
    given: Collection[str],
    declared: Collection[str] = (),
) -> None:
    """The user's `own` arguments, with those that seisml has `given`, must suit `kind`.

    Args:
        declared: the other settings under `key`, of which a wrong name may be a misspelling.
    """
    signature = inspect.signature(kind)
    try:
        signature.bind(**dict.fromkeys(name for name in (*written, *given) if name[0] != "_"))
    except TypeError as error:
        unknown = next((name for name in written if f"argument '{name}'" in str(error)), "")
        names = [*(name for name in signature.parameters if name not in given), *declared]
        near, takes = difflib.get_close_matches(unknown, names, n=1), ", ".join(names)
        hint = f"Did you mean {key}.{near[0]}?" if near else f"Under {key}, set: {takes or 'none'}."
        raise InputError(f"{key}: {kind.__name__} cannot be built ({error}). {hint}") from error


def instantiate(config: Any, key: str, **given: Any) -> Any:
    """Hydra's `instantiate`, for settings whose links are resolved. `given` is passed as it is."""
    from hydra import utils  # `seisml info` starts without Hydra

    try:
        with _importing_from_here():
            if not given:
                return utils.instantiate(escaped(config), _convert_="all")
            return utils.instantiate(escaped(config), _convert_="all", _partial_=True)(**given)
    except InputError:
        raise
    except Exception as error:  # whatever the user's constructor raises
        cause = _cause(error.__cause__ or error)
        raise InputError(f"{key} cannot be built ({cause}). Check its arguments.") from error


def _cause(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


def plugin_files(key: str, value: Any) -> Iterator[Path]:
    """The source files of the code that a setting names."""
    if isinstance(value, list):
        for item in value:
            yield from plugin_files(key, item)
    elif isinstance(value, str) and (key.endswith("_target_") or _FUNCTION.fullmatch(value)):
        file = getattr(inspect.getmodule(load_plugin(value, key)), "__file__", None)
        yield from [Path(file)] if file else ()
