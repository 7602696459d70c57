"""Installs seisml into .venv, with the builds of torch and CuPy that suit this machine's GPU."""

import argparse
import re
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

from seisml.runtime.nvidia import BUILDS, Build, find_driver

ROOT = Path(__file__).resolve().parent


def chosen_build(cuda: str) -> Build | None:
    if cuda != "auto":
        return None if cuda == "none" else BUILDS[int(cuda)]
    driver = find_driver()
    if driver and not driver.build:
        print(f"{driver.obstacle} Installing for the CPU.", file=sys.stderr)
    return driver.build if driver else None


def requirements(build: Build | None, dev: bool) -> list[str]:
    """pip's arguments, with paths that start at the checkout."""
    extras, torch = ["dev"] * dev, []
    if build:
        extras.append(f"cuda{build.cuda}")
        if build.cuda != max(BUILDS) or sys.platform != "linux":
            pins = (ROOT / "constraints.txt").read_text(encoding="utf-8")
            torch = build.torch(re.findall(r"^torch==(\S+)", pins, re.MULTILINE)[0])
    elif dev and sys.platform == "linux":
        extras += ["cuda13", "nvrtc"]  # the tests compile the kernels, even without a GPU
    project = f".[{','.join(sorted(extras))}]" if extras else "."
    return ["--constraint=constraints.txt", *torch, f"--editable={project}"]


def lowest_versions() -> list[str]:
    """Each dependency at the lowest version that pyproject.toml allows."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    return [line.split(",")[0].replace(">=", "==") for line in project["dependencies"]]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--cuda", default="auto", choices=["auto", "none", *map(str, BUILDS)], help="the build")
    add("--dev", action="store_true", help="also install what the tests need")
    add("--lowest", action="store_true", help="the lowest allowed versions, and not the pins")
    add("--print", action="store_true", help="print pip's arguments, and install nothing")
    options = parser.parse_args()
    if options.lowest:
        arguments = [*lowest_versions(), "--editable=.[dev]"]
    else:
        arguments = requirements(chosen_build(options.cuda), options.dev)
    if options.print:
        print(*(f"'{argument}'" for argument in arguments))
        return 0
    programs = ROOT / ".venv" / ("Scripts" if sys.platform == "win32" else "bin")
    if not programs.exists():
        venv.create(programs.parent, with_pip=True)
    return subprocess.call([programs / "python", "-m", "pip", "install", *arguments], cwd=ROOT)


if __name__ == "__main__":
    sys.exit(main())
