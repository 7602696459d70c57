"""`seisml demo`: generates a survey, runs a task on it, and scores the result against the truth."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from seisml.api import perform
from seisml.cli.overrides import parse
from seisml.cli.parser import Parser
from seisml.cli.printing import show
from seisml.engine.allocator import keep_freed_memory
from seisml.engine.folder import METRICS
from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.resources import wait_briefly
from seisml.runtime.config import Request, resolve
from seisml.runtime.registry import find_task
from seisml.synthetic.demos import DEMOS


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = Parser(prog=f"seisml {verb}", description=__doc__)
    parser.add_argument(
        "overrides", nargs="*", metavar="KEY=VALUE", help="task=, out=, any setting"
    )
    given = {"task": "maz"} | parse(parser.parse_args(arguments).overrides, sweep=False)[0]
    task = find_task(given["task"])
    if named := sorted(given.keys() & {*task.input_keys, "checkpoint"}):
        raise InputError(
            f"seisml demo makes its own inputs. Remove {named[0]}=, or use seisml run."
        )
    settings, _ = resolve(Request(given))
    out = absolute(settings.out) if settings.out else _free_folder(task.name)
    folder = out / "inputs"
    if not settings.overwrite and (folder.exists() or (out / METRICS).exists()):
        raise InputError(f"{out} holds an earlier run. Choose another out, or set overwrite=true.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{out} cannot be written to ({error.strerror}). Set out=.") from error
    keep_freed_memory()
    wait_briefly()
    print(f"Generating a synthetic survey in {folder}", flush=True)
    demo = DEMOS[task.name](folder, given)
    result = perform("run", Request({**demo.settings, **given, "out": out}))
    print(demo.score(result.out))
    show(result)
    return 0


def _free_folder(task: str) -> Path:
    names = (f"runs/demo-{task}" + (f"-{n}" if n > 1 else "") for n in itertools.count(1))
    return next(path for path in map(absolute, names) if not path.exists())
