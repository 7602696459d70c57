"""`seisml run`, `seisml train` and `seisml infer`."""

import argparse
from collections.abc import Sequence
from pathlib import Path

import yaml

from seisml.api import perform
from seisml.cli.listing import settings_list, tasks_list
from seisml.cli.multirun import combinations, multirun
from seisml.cli.overrides import parse
from seisml.cli.parser import Parser
from seisml.cli.printing import show
from seisml.engine.allocator import keep_freed_memory
from seisml.errors import InputError
from seisml.io.paths import absolute
from seisml.resources import wait_briefly
from seisml.runtime.checks import check_classes
from seisml.runtime.config import Request, resolve
from seisml.runtime.config.composing import compose_request
from seisml.runtime.registry import find_task
from seisml.schema import plain
from seisml.stages.settings import RunSettings


def _parser(verb: str) -> Parser:
    parser = Parser(prog=f"seisml {verb}", add_help=False, allow_abbrev=False)
    add = parser.add_argument
    add("overrides", nargs="*", metavar="KEY=VALUE", help="settings, as Hydra overrides")
    add("--help", "-h", action="store_true", help="this text; with task=T, the task's settings")
    add("--multirun", "-m", action="store_true", help="run each combination of KEY=A,B in out/N")
    add("--cfg", "-c", choices=["job"], help="print the settings, and stop")
    add("--config", metavar="FILE", help="a YAML file of settings, such as a run's config.yaml")
    add("--config-dir", "-cd", "--config-path", "-cp", metavar="DIR", help="your own configs")
    add("--config-name", "-cn", metavar="NAME", help="a YAML file in that folder")
    return parser


def main(verb: str, arguments: Sequence[str]) -> int:
    parser = _parser(verb)
    options = parser.parse_intermixed_args(arguments)
    single, swept = parse(options.overrides, sweep=options.multirun)
    request = Request(single, *_own_configs(options))
    keep_freed_memory()
    wait_briefly()
    if options.help:
        print(_help(parser, combinations(request, swept)[0]))
    elif options.cfg:
        for one in combinations(request, swept):
            print(yaml.safe_dump(plain(_checked(one)), sort_keys=False, allow_unicode=True))
    elif options.multirun or _sweeps_by_itself(request):
        return multirun(verb, request, swept)
    else:
        show(perform(verb, request))
    return 0


def _own_configs(options: argparse.Namespace) -> tuple[Path | None, Path | None]:
    """The user's file and folder."""
    folder = absolute(options.config_dir) if options.config_dir else None
    if not (name := options.config_name):
        return absolute(options.config) if options.config else None, folder
    paths = [(folder or Path.cwd()) / f"{name}{suffix}" for suffix in (".yaml", ".yml", "")]
    return next(filter(Path.is_file, paths), paths[2 if name.endswith(".yaml") else 0]), folder


def _sweeps_by_itself(request: Request) -> bool:
    """As an experiment with `hydra.mode: MULTIRUN` does."""
    typed = [key for key in request.overrides if key.startswith(("hydra.", "hydra/"))]
    if not (typed or request.file or request.folder):
        return False
    composed = compose_request(request)
    if str(composed.hydra_values.get("hydra.mode", composed.hydra.mode)).endswith("MULTIRUN"):
        return True
    if typed:
        raise InputError(f"{typed[0]} is for sweeps. Add --multirun; a run's folder is out=.")
    return False


def _checked(request: Request) -> RunSettings:
    settings, checkpoint = resolve(request)
    if settings.trainer.arguments:  # the one place where a misspelt key can hide
        check_classes(find_task(settings.task), settings, checkpoint is None)
    return settings


def _help(parser: Parser, request: Request) -> str:
    name = compose_request(request).values.get("task")
    if name is None:
        return f"{parser.format_help()}\n{tasks_list()}"
    task = find_task(name)
    return f"task={task.name}: {task.summary}\n\n{settings_list(resolve(request)[0])}"
