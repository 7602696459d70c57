"""What the command prints of a finished run."""

import sys

from seisml.engine.launcher import find_launch
from seisml.runtime.execute import Result


def show(result: Result) -> None:
    launch = find_launch()
    if launch and launch.rank and result.metrics["processes"] > 1:
        return
    for warning in result.metrics["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    print(result.metrics["verdict"])
    print(f"Report: {result.report}", flush=True)
