"""The report and TensorBoard's events, read back."""

import base64
import io
import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
import torch
from jobs import job
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

import seisml
from seisml.api import perform
from seisml.io.segy.survey import Survey
from seisml.ops.nodes import Nodes
from seisml.ops.spans import live_spans
from seisml.qc import report
from seisml.qc.views import Views
from seisml.runtime.config import Request
from seisml.synthetic.files import write_segy

NAMES = ["<script>alert(1)", "a $\\frac$ & b", "Snøhvit 東"]


@pytest.fixture(scope="module")
def result(survey, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    files = [
        write_segy(folder / f"{n}.sgy", s[:14, :16])
        for n, s in zip(NAMES, survey.stacks, strict=False)
    ]
    settings = {"trainer": {"max_epochs": 200, "patience": 2}, "model": {"classes": 5}}
    return seisml.maz(files, folder / "out", progress=False, **settings)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_report_holds_its_pictures_and_keeps_names_as_text(result):
    page = Page(result.report)
    pictures = {
        attributes["alt"]: attributes["src"] for tag, attributes in page.tags if tag == "img"
    }
    for title in (
        "Before and after",
        "What each step removed",
        "Shifts",
        "Segments",
        "Class centres",
    ):
        source = next(source for name, source in pictures.items() if name.startswith(title))
        assert np.std(Image.open(io.BytesIO(base64.b64decode(source.split(",")[1])))) > 20
    assert all(text in page.text for text in [result.metrics["verdict"], *NAMES])
    assert [a.get("type") for tag, a in page.tags if tag == "script"] == ["application/json", None]
    assert not any(
        a.get("href") or not a.get("src", "data:").startswith("data:") for _, a in page.tags
    )


PROBE = """<script>addEventListener("load", () => {
  const root = document.querySelector(".browser"), canvas = root.querySelector("canvas"), seen = [];
  const note = () => {
    const pixels = canvas.getContext("2d").getImageData(100, 30, 1000, 500).data;
    const greys = pixels.filter((_, k) => k % 4 == 0);
    const spread = greys.reduce((sum, grey) => sum + Math.abs(grey - 128), 0) / greys.length;
    seen.push([root.querySelector("output").textContent, spread]);
  };
  const buttons = [...root.querySelectorAll("button")];
  const click = (name) => buttons.find((b) => b.textContent == name).click();
  const press = (key) => root.dispatchEvent(new KeyboardEvent("keydown", { key }));
  for (const act of [() => 0, () => click("Before"), () => press("3"), () => press("ArrowRight"),
                     () => click("Crosslines"), () => click("Slices")]) { act(); note(); }
  document.body.textContent = JSON.stringify(seen);
})</script>"""


def test_a_reader_can_flip_and_step_in_a_browser(result, tmp_path):
    chromium = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not chromium:
        pytest.skip("Chromium is not installed")
    page = tmp_path / "page.html"
    page.write_text(result.report.read_text(encoding="utf-8") + PROBE, encoding="utf-8")
    flags = (
        "--headless",
        "--no-sandbox",
        "--disable-background-networking",
        f"--user-data-dir={tmp_path}",
        "--dump-dom",
    )
    shown = subprocess.run([chromium, *flags, page.as_uri()], capture_output=True, timeout=120)
    labels, spreads = zip(
        *json.loads(re.search(rb"<body>(.*)</body>", shown.stdout)[1]), strict=True
    )
    assert labels == (
        "After, inline 1008",
        "Before, inline 1008",
        "Difference, inline 1008",
        "Difference, inline 1010",
        "Difference, crossline 2009",
        "Difference, 280 ms",
    )
    assert len(set(spreads)) == 6
    assert 5 < spreads[2] < spreads[1]


def test_a_report_with_too_many_pictures_stays_small_enough_to_mail(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_BYTES", 300_000)
    survey = Survey([seisml.open_volume(write_segy(tmp_path / "a.sgy", np.ones((2, 2, 9))))])
    noise = np.random.default_rng(0).integers(0, 255, (200, 200, 3), np.uint8)
    content = report.Report("T", "V", [], [report.Picture("P", "", noise)] * 24, {})
    report.write_report(tmp_path / "r.html", content, [], survey, [], "", torch.device("cpu"))
    assert 150_000 < (tmp_path / "r.html").stat().st_size <= 300_000
    assert "more pictures are left out" in Page(tmp_path / "r.html").text


@pytest.mark.parametrize("task", ["merge", "demultiple", "offsets"])
def test_the_other_reports_draw_and_can_be_browsed(tmp_path, task):
    settings = job(task, tmp_path) | {"out": str(tmp_path / "out"), "pictures": True}
    page = Page(perform("run", Request(settings)).report)
    assert sum(tag == "img" for tag, _ in page.tags) >= 2
    assert "canvas" in dict(page.tags)


def test_tensorboard_has_losses_images_and_settings_and_training_stopped_early(result):
    events = EventAccumulator(str(result.out / "tensorboard")).Reload()
    for model in ("uvq", "mlp"):
        losses = [event.value for event in events.Scalars(f"{model}/val_loss")]
        assert 2 < len(losses) < 100
        assert min(losses) == pytest.approx(result.metrics["training"][f"{model}/val_loss"])
    assert {"Before and after", "Segments", "uvq/class map"} <= set(events.Tags()["images"])
    assert [image.step for image in events.Images("uvq/codebook")][:2] == [1, 2]
    content = events.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    assert parse_session_start_info_plugin_data(content).hparams["model.classes"].number_value == 5


def test_the_checkpoint_holds_the_best_epoch_as_plain_values(result):
    content = torch.load(result.out / "model.ckpt", weights_only=True)
    codebook = content["models"]["uvq"]["state_dict"]["codebook"]
    assert codebook.tolist() == [row["centre"] for row in result.metrics["classes"]]


def test_views_are_true_cuts_through_the_live_data(inputs):
    survey = Survey([seisml.open_volume(inputs[0])])
    volume, spans = survey.volumes[0].read(), np.tile([40, 140], (1, 30, 44, 1))
    spans[0, 10:] = 0
    views = Views(survey, spans)
    for region in (np.s_[0:30, 0:7], np.s_[0:9, 7:44], np.s_[9:30, 7:44]):
        views.sink("a").write(region, volume[region])
    for plane, expected in zip(
        views["a"].planes, (volume[9], volume[..., 90], volume[:, 22]), strict=True
    ):
        assert np.array_equal(plane.squeeze(), expected)


def test_the_facies_report_shows_wells_and_the_choice_of_classes(inputs, tmp_path):
    wells = tmp_path / "wells.csv"
    rows = [f"{name},{1003 + 5 * k},2010,{k}" for k, name in enumerate(NAMES)]
    wells.write_text("\n".join(["well,inline,crossline,<b>sand</b>", *rows]), encoding="utf-8")
    settings = {"window": {"top": 200, "length": 20}, "classes": "auto", "wells": {"file": wells}}
    page = Page(seisml.facies(inputs[0], tmp_path / "out", progress=False, **settings).report)
    titles = {attributes["alt"] for tag, attributes in page.tags if tag == "img"}
    assert {
        "Class map",
        "Typical waveforms",
        "The number of classes",
        "<b>sand</b> by class",
    } <= titles
    assert "b" not in dict(page.tags)


def test_a_field_at_nodes_is_shown_as_its_samples_would_be(tmp_path):
    volume = np.ones((9, 11, 42))
    volume[2] = volume[:, 4:8, :13] = 0
    survey = Survey([seisml.open_volume(write_segy(tmp_path / "a.sgy", volume))])
    spans = live_spans(torch.from_numpy(np.stack([volume, volume[::-1]])))
    nodes, views = Nodes(42, 8), Views(survey, spans.numpy())
    field = torch.rand(2, 9, 11, nodes.count, generator=torch.Generator().manual_seed(0))
    views.sink("samples", 3).write(np.s_[0:9, 0:11], nodes.expand(field, spans).numpy())
    for region in (np.s_[0:9, 0:5], np.s_[0:9, 5:11]):
        views.sink("nodes", 3, nodes.step).write(region, field[:, *region].numpy())
    for found, expected in zip(views["nodes"].planes, views["samples"].planes, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)
