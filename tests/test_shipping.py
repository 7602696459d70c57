"""What a user gets: the wheel, and the notebooks."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import matplotlib
import pytest

from seisml.synthetic import demos

ROOT = Path(__file__).parents[1]
INSTALLED = """
import sys
import seisml.synthetic.demos
from seisml.cli import main
from seisml.runtime.registry import TASKS

assert seisml.__file__.startswith(sys.argv[1])
seisml.synthetic.demos.SHAPE = (16, 20, 80)
for task in TASKS.values():
    assert main(["run", f"task={task.name}", "preset=published", "--cfg", "job"]) == 0
    assert task.workflow.perform
sys.exit(main(["demo", "task=facies", "trainer.max_epochs=2", "pictures=false", "out=o"]))
"""


def test_the_wheel_holds_every_file_and_runs_outside_the_checkout(tmp_path):
    source, site, expected = tmp_path / "source", tmp_path / "site", set()
    for folder, home in (("seisml", "seisml"), ("configs", "seisml/configs")):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
        found = (path for path in (source / folder).rglob("*") if path.is_file())
        expected |= {f"{home}/{path.relative_to(source / folder).as_posix()}" for path in found}
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("seisml-*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if name.startswith("seisml/")} == expected
        wheel.extractall(site)
    command = [sys.executable, "-c", INSTALLED, str(site)]
    subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(site)}, check=True)
    assert (tmp_path / "o/facies.csv").exists()


@pytest.mark.usefixtures("without_figures")
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.setattr(demos, "SHAPE", (10, 12, 160) if "equal" in path.stem else (18, 24, 120))
    monkeypatch.chdir(tmp_path)
    names = {}
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        if cell["cell_type"] == "code":
            exec("".join(cell["source"]), names)
    assert len(pyplot.get_fignums()) >= 2
    assert names["result"].report.exists()
    pyplot.close("all")


@pytest.mark.slow
def test_in_ci_only_a_test_that_needs_a_gpu_may_skip(tmp_path):
    for name in ("conftest.py", "helpers.py"):
        shutil.copy(ROOT / "tests" / name, tmp_path)
    (tmp_path / "test_it.py").write_text(
        "import pytest\n"
        "def test_data(): pytest.skip('absent')\n"
        "@pytest.mark.gpu\n"
        "def test_gpu(): pytest.skip('no GPU')\n"
    )
    command, in_ci = [sys.executable, "-m", "pytest", "-q"], os.environ | {"CI": "true"}
    done = subprocess.run(command, cwd=tmp_path, env=in_ci, capture_output=True, text=True)
    assert "1 failed, 1 skipped" in done.stdout


@pytest.mark.skipif(sys.platform != "linux", reason="sets the process's affinity")
def test_the_benchmarks_set_up_their_peers_under_affinity_and_name_a_miss():
    code = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "import numba, timing; numba.get_num_threads(); timing.prepare_pylops();"
        "numba.njit(lambda: 1)(); exit(timing.exit_code({'fast': True, 'right': False}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT / "benchmarks", capture_output=True
    )
    assert (done.returncode, done.stdout.strip()) == (1, b"MISSED: right"), done.stderr
