"""The manual's examples run, and its reference and pictures are complete."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

import seisml
from seisml.cli import main
from seisml.runtime.registry import APPLY, TASKS
from seisml.schema import leaves
from seisml.synthetic import demos

DOCS = Path(__file__).parents[1] / "docs"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.MULTILINE | re.DOTALL)


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.setattr(demos, "SHAPE", (14, 16, 110))
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("here", "without_figures")
@pytest.mark.parametrize(
    ("module", "command"),
    zip(blocks("extending.md", "python"), blocks("extending.md", "bash"), strict=True),
    ids=lambda text: text.split()[1 if text[0] == "#" else 2],
)
def test_an_extension_runs_as_the_manual_shows(module, command):
    name, arguments = module.split()[1], shlex.split(command)[1:]
    Path(name).write_text(module)
    seisml.demo_inputs(arguments[1].removeprefix("task="), "demo/inputs")
    assert main([*arguments, "progress=false", "trainer.max_epochs=2"]) == 0
    assert Path(name).stem in Path("runs/own/config.yaml").read_text()


@pytest.mark.usefixtures("here", "without_figures")
@pytest.mark.filterwarnings("ignore::UserWarning:lightning")
def test_the_python_page_runs_from_top_to_bottom():
    names = {}
    for block in blocks("python.md", "python"):
        exec(block, names)
    assert names["smoothed"].shape == names["noise"].shape == demos.SHAPE
    assert set(names["classes"].tolist()) == set(range(5))
    assert names["image"].grad.any()


def test_the_reference_has_every_name_of_the_package():
    text = (DOCS / "reference.md").read_text(encoding="utf-8")
    assert set(seisml.__all__) <= set(re.findall(r"^::: .*\.(\w+)$", text, re.MULTILINE))


@pytest.mark.parametrize("task", TASKS)
def test_a_tasks_page_opens_with_its_picture_and_a_command(task):
    opening = (DOCS / f"{task}.md").read_text(encoding="utf-8").split("\n## ")[0]
    assert f"(pictures/{task}.jpg)" in opening
    assert f"    seisml run task={task} " in opening


@pytest.mark.usefixtures("here")
def test_the_script_draws_a_picture(tmp_path):
    script = runpy.run_path(str(DOCS / "pictures.py"))
    assert set(script["DEMOS"]) == set(TASKS)
    script["draw"]("merge", tmp_path)
    assert (tmp_path / "merge.jpg").stat().st_size > 10_000


def test_the_help_of_every_setting_ends_as_a_sentence_does():
    for task in (*TASKS.values(), APPLY):
        for key, field in leaves(task.settings):
            assert field.metadata["meaning"].endswith("."), key
