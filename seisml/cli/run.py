"""`seisml run`, `seisml train` and `seisml infer`."""

import argparse
import itertools
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from seisml.api import perform, require_model
from seisml.cli.listing import settings_list, tasks_list
from seisml.cli.overrides import parse
from seisml.cli.parser import Parser
from seisml.engine.launcher import find_launch
from seisml.io.paths import absolute
from seisml.runtime.allocator import keep_freed_memory
from seisml.runtime.config import Request, resolve
from seisml.runtime.execute import Result
from seisml.runtime.registry import TASKS, find_task
from seisml.schema import leaves, plain

LITERAL_KEYS: dict[str, Any] = {"checkpoint": str} | {
    key: field.type
    for task in TASKS.values()
    for key, field in leaves(task.settings)
    if field.metadata["path"] or key.endswith("_file.name")
}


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
    requests = _requests(options)
    keep_freed_memory()
    if options.help:
        print(_help(parser, requests[0]))
    elif options.cfg:
        for request in requests:
            print(yaml.safe_dump(plain(resolve(request)[0]), sort_keys=False, allow_unicode=True))
    else:
        require_model(verb, requests[0])
        if options.multirun:
            _sweep(verb, _in_own_folders(requests))
        else:
            show(perform(verb, requests[0]))
    return 0


def _sweep(verb: str, requests: list[Request]) -> None:
    """If it is cut short, the same command passes over the runs that it finished."""
    outs = []
    for request in requests:
        show(result := perform(verb, request, in_sweep=True))
        outs.append(result.out)
    from seisml.engine.folder import end_sweep

    end_sweep(outs)


def show(result: Result) -> None:
    launch = find_launch()
    if launch and launch.rank and result.metrics["processes"] > 1:
        return
    for warning in result.metrics["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(result.metrics["verdict"])
    print(f"Report: {result.report}")


def _requests(options: argparse.Namespace) -> list[Request]:
    folder = absolute(options.config_dir) if options.config_dir else None
    file = absolute(options.config) if options.config else None
    if options.config_name:
        name = options.config_name
        file = (folder or Path.cwd()) / (
            name if name.endswith((".yaml", ".yml")) else f"{name}.yaml"
        )
    choices = parse(options.overrides, LITERAL_KEYS, options.multirun)
    combinations = itertools.product(*choices.values())
    return [Request(dict(zip(choices, one, strict=True)), file, folder) for one in combinations]


def _in_own_folders(requests: list[Request]) -> list[Request]:
    """Checks every run of a sweep before the first starts, and keeps their results apart."""
    outs = [resolve(request)[0].out for request in requests]
    if None in outs or (len(set(outs)) == len(outs) > 1):
        return requests
    return [
        Request({**request.overrides, "out": f"{out}/{number}"}, request.file, request.folder)
        for number, (request, out) in enumerate(zip(requests, outs, strict=True))
    ]


def _help(parser: Parser, request: Request) -> str:
    name = request.values().get("task")
    if name is None:
        return f"{parser.format_help()}\n{tasks_list()}"
    task = find_task(name)
    return f"task={task.name}: {task.summary}\n\n{settings_list(resolve(request)[0])}"
