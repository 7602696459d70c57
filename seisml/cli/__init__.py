"""The `seisml` command. Each verb's module is imported only when it is used."""

import gc
import importlib
import os
import signal
import sys
from collections.abc import Sequence

from seisml import __version__
from seisml.errors import InputError

USAGE = """\
seisml: machine learning and signal processing for migrated seismic data.

  seisml demo [task=T] [out=DIR]         generate a survey, run on it, print the report's path
  seisml info FILE [--json]              geometry, axis, format, amplitudes, and what was guessed
  seisml convert FROM TO                 between SEG-Y, ZGY and MDIO, by the suffix of TO
  seisml doctor                          versions, device, each GPU kernel against its CPU twin
  seisml run   task=T KEY=VALUE... out=DIR                   train if the task learns, infer, report
  seisml train task=T KEY=VALUE... out=DIR                   train, and save DIR/model.ckpt
  seisml infer checkpoint=DIR/model.ckpt KEY=VALUE... out=DIR2    apply a trained model

  seisml run --help           lists the flags
  seisml run task=T --help    lists all of a task's settings
"""
_MODULES = {
    "run": "run",
    "train": "run",
    "infer": "run",
    "demo": "demo",
    "info": "info",
    "convert": "convert",
    "doctor": "doctor",
}


def _help() -> str:
    from seisml.cli.listing import settings_list, tasks_list
    from seisml.stages.settings import RunSettings

    return f"{USAGE}\n{tasks_list()}\n\nsettings of every task:\n{settings_list(RunSettings())}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit code: 0, 1 if a check failed, 2 for bad input, 130 if interrupted."""
    verb, *rest = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
    if verb in ("--help", "-h", "help", "--version"):
        print(f"seisml {__version__}" if verb == "--version" else _help())
        return 0
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # file names need not fit the console
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that cleanup runs
    try:
        if verb not in _MODULES:
            raise InputError(f"There is no command '{verb}'. Use one of: {', '.join(_MODULES)}.")
        code: int = importlib.import_module(f"seisml.cli.{_MODULES[verb]}").main(verb, rest)
        return code
    except InputError as error:
        print(f"seisml: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(
            "seisml: interrupted. The same command goes on from what was finished.", file=sys.stderr
        )
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    finally:
        signal.signal(signal.SIGTERM, earlier)
        if arguments is None:  # the process ends, and would first search all objects for garbage
            gc.freeze()
