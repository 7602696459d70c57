import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from helpers import cube, rewrite, slow, write_stacks

import seisml
from seisml.cli import main
from seisml.synthetic.azimuths import azimuth_survey
from seisml.synthetic.earth import Earth
from seisml.synthetic.files import write_segy

pytestmark = pytest.mark.usefixtures("without_figures")
ODD = [
    "a b.sgy",
    "c, d.sgy",
    "e[1].sgy",
    "[f].sgy",
    "g=2 (#&~).sgy",
    "Snøhvit 東.sgy",
    "2024_01",
    "it's.sgy",
]
STACKS = azimuth_survey(Earth((10, 12, 80)), count=3).stacks


@pytest.fixture(autouse=True)
def workplace(tmp_path, monkeypatch):
    write_stacks(tmp_path, STACKS)
    lines = (
        f"{1001 + i} {2001 + j} {-0.1 - 0.004 * i:.3f}\n" for i in range(10) for j in range(12)
    )
    (tmp_path / "top (1).txt").write_text("".join(lines))
    monkeypatch.chdir(tmp_path)


def test_info_on_a_volume(capsys):
    assert main(["info", "az0.sgy", "--json", "domain=depth", "segy.start=500"]) == 0
    info = json.loads(capsys.readouterr().out)
    assert (info["shape"], info["axis"]) == (
        [10, 12, 80],
        {"start": 500, "end": 816, "interval": 4, "unit": "m"},
    )
    assert info["inlines"] == {"first": 1001, "last": 1010, "step": 1, "byte": 189}
    assert (info["geometry"]["spacing"], info["geometry"]["inline_azimuth"]) == ([25, 25], 70)
    assert info["amplitudes"]["max"] == pytest.approx(STACKS[0].max(), rel=1e-5)


def test_info_on_a_horizon_says_what_it_inferred(capsys):
    assert main(["info", "top (1).txt", "volume=az0.sgy"]) == 0
    text = capsys.readouterr().out
    assert "read as s, negative downward" in text
    assert "count 120, missing 0, min 100, max 136" in text


@pytest.mark.parametrize(
    "arguments",
    [["--help"], ["info", "az0.sgy"], ["info", "top (1).txt"], ["run", "task=maz", "--help"]],
)
def test_quick_commands_do_not_import_torch(arguments):
    code = f"import sys, seisml.cli as c; sys.exit(c.main({arguments}) or 'torch' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)


def finished_inputs(*arguments):
    assert main(["run", "task=maz", "trainer.max_epochs=1", *arguments, "out=run=1, [é]"]) == 0
    return [
        Path(p).name
        for p in yaml.safe_load(Path("run=1, [é]/config.yaml").read_text("utf-8"))["inputs"]
    ]


@pytest.mark.parametrize("quote", ["", slow('"')])
def test_odd_names_work_in_a_list_and_in_the_saved_config(quote):
    for k, name in enumerate(ODD):
        write_segy(Path(name), STACKS[k % 3] * (1 + k / 100))
    assert finished_inputs(f"inputs=[{','.join(quote + name + quote for name in ODD)}]") == ODD
    assert main(["run", "--config", "run=1, [é]/config.yaml", "out=2025_02"]) == 0
    assert np.array_equal(cube("2025_02/stack.sgy"), cube("run=1, [é]/stack.sgy"))


@pytest.mark.parametrize("form", ["inputs={}", "inputs=[{}]"])
@pytest.mark.parametrize("name", ODD)
def test_an_odd_name_alone(name, form):
    Path("az0.sgy").rename(name)
    assert main(["run", "task=enhance", form.format(name), "out=o"]) == 0


def test_a_glob_lists_files_in_natural_order():
    Path("[in]").mkdir()
    for k, name in enumerate(["az120", "az30", "az0"]):
        Path(f"az{k}.sgy").rename(f"[in]/{name}.sgy")
    assert finished_inputs("inputs=[in]/az*.sgy") == ["az0.sgy", "az30.sgy", "az120.sgy"]
    assert main(["run", "task=maz", "inputs=[none*.sgy]", "out=o"]) == 2


def test_inputs_with_other_bytes_extents_and_starts_give_the_same_stack(capsys):
    def renumber(rows):
        rows[:, 202:210], rows[:, 188:196] = rows[:, 188:196], 0
        return rows[::-1]

    job = ["run", "task=maz", "inputs=az?.sgy", "trainer.max_epochs=2"]
    write_segy(Path("az1.sgy"), STACKS[1] * (np.arange(10) > 2)[:, None, None])
    assert main([*job, "out=clean"]) == 0
    write_segy(Path("az1.sgy"), STACKS[1, 3:], origin=(3, 0))
    write_segy(Path("az2.sgy"), np.pad(STACKS[2], [(0, 0), (0, 0), (5, 0)]), start=-20)
    rewrite(Path("az2.sgy"), 85, renumber)
    assert (
        main(
            [
                *job,
                "out=odd",
                "segy.inline_byte=[null,189,203]",
                "segy.crossline_byte=[null,193,207]",
            ]
        )
        == 0
    )
    assert np.array_equal(cube("odd/stack.sgy"), cube("clean/stack.sgy"))
    said = capsys.readouterr().err
    assert "az1.sgy covers inlines 1004 to 1010" in said
    assert "az2.sgy runs from -20 to 316 ms every 4. It is cropped" in said


def test_enhance_changes_only_its_window():
    window = ["window.top=top (1).txt", "window.length=40", "window.crosslines=[2003,2012]"]
    assert main(["run", "task=enhance", "inputs=az0.sgy", *window, "out=o"]) == 0
    changed = cube("o/enhanced.sgy") != cube("az0.sgy")
    i, j, t = np.indices(changed.shape)
    inside = (t >= 25 + i) & (t <= 35 + i) & (j >= 2)
    assert not changed[~inside].any()
    assert changed[inside].mean() > 0.7


def test_maz_learns_in_its_window_and_maps_the_weights_there():
    stacks = STACKS.copy()
    stacks[0, ..., 50:] += 3 * np.random.default_rng(0).normal(size=(10, 12, 30))
    write_stacks(Path(), stacks)
    assert (
        main(
            ["run", "task=maz", "inputs=az?.sgy", "window.top=260", "save=[maps,weights]", "out=o"]
        )
        == 0
    )
    assert (
        max(row["centre"][0] for row in json.loads(Path("o/metrics.json").read_text())["classes"])
        < 0.15
    )
    table = np.genfromtxt("o/maps.csv", delimiter=",", names=True)
    expected = cube("o/weights/az1.sgy")[..., 65:].mean(axis=-1)
    np.testing.assert_allclose(table["weight_az1"], expected.ravel(), rtol=1e-4)
    exported = seisml.read_horizon(
        "o/maps/weight_az1.txt", seisml.open_volume("az0.sgy"), z_unit="ms"
    )
    np.testing.assert_allclose(exported, expected, rtol=1e-4)
