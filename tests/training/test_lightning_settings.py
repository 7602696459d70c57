"""A run's Trainer, loggers, callbacks and model, as a Hydra user sets them."""

import csv
import shutil
import sys

import own_classes
import pytest
import torch
from jobs import assert_same, job, run

import seisml
from seisml import InputError
from seisml.runtime import runner
from seisml.training import shipped_models

NOTE = {"callbacks.note._target_": "own_classes.Note"}


@pytest.fixture
def seen():
    own_classes.SEEN.clear()
    return own_classes.SEEN


def test_the_trainer_gets_its_arguments_and_the_run_keeps_the_best_epoch(tmp_path, seen):
    trainer = {"precision": "bf16-mixed", "gradient_clip_val": 0.5, "accumulate_grad_batches": 2}
    settings = job("maz", tmp_path / "in") | NOTE | {"preset": "published", "logger": "csv"}
    settings |= {
        "trainer.max_epochs": 4,
        "trainer.learning_rate": 0.3,
        "callbacks.early_stopping": None,
    }
    result = seisml.train(out=tmp_path / "out", trainer=trainer, **settings)
    for own, _ in seen:
        assert {key: getattr(own, key) for key in trainer} == trainer
    assert not (result.out / "tensorboard").exists()
    for name in ("uvq", "mlp"):
        with (result.out / f"csv/{name}/metrics.csv").open() as file:
            losses = [
                float(loss) for row in csv.DictReader(file) if (loss := row[f"{name}/val_loss"])
            ]
        assert len(losses) == 4
        assert result.metrics["training"][f"{name}/val_loss"] == pytest.approx(min(losses))
    assert result.metrics["objective"] == result.metrics["training"]["uvq/val_loss"]


def test_the_saved_weights_are_those_of_the_best_epoch(tmp_path, monkeypatch):
    def spoil(model):
        if model.current_epoch == 2:
            torch.nn.init.constant_(model.taps.weight, 9)

    monkeypatch.setattr(own_classes.Taps, "on_train_epoch_start", spoil)
    settings = job("equalize", tmp_path / "in") | {"model._target_": own_classes.Taps}
    out = seisml.train(out=tmp_path / "out", **settings | {"trainer.max_epochs": 3}).out
    assert seisml.load_model(out / "model.ckpt", "custom", own_classes.Taps).taps.weight.max() < 2


@pytest.mark.parametrize("task", ["facies", "offsets"])
def test_lightnings_own_callbacks_and_a_stop_inside_the_first_epoch(tmp_path, seen, task):
    callbacks = {
        "keep": {"_target_": "lightning.pytorch.callbacks.ModelCheckpoint", "monitor": "val_loss"},
        "stop": {"_target_": "lightning.pytorch.callbacks.EarlyStopping", "monitor": "val_loss"},
    }
    settings = job(task, tmp_path / "in") | NOTE | {"trainer.gradient_clip_val": 1.0}
    out = run(settings, tmp_path / "a", callbacks=callbacks).out
    assert len(list(out.glob("checkpoints/*/epoch*.ckpt"))) == 1 + (task == "facies")
    short = run(settings, tmp_path / "b", trainer={"max_steps": 1, "batch_size": 8}, logger=False)
    assert seen[-1][0].global_step == 1
    assert short.metrics["objective"] > 0


@pytest.mark.parametrize(
    ("task", "kind", "arguments"),
    [
        ("equalize", "Taps", {"width": 9, "activation": {"_target_": "torch.nn.Softsign"}}),
        ("maz", "Robust", {"power": 0.5}),
        ("facies", "Damped", {"keep": 0.2}),
    ],
)
def test_a_users_model_trains_and_infers_only_when_named_again(
    tmp_path, monkeypatch, seen, task, kind, arguments
):
    settings = (
        job(task, tmp_path / "in") | NOTE | ({"preset": "published"} if task == "maz" else {})
    )
    model = {"_target_": f"own_classes.{kind}", **arguments}
    first = run(settings, tmp_path / "a", model=model).out
    assert type(seen[0][1]).__name__ == kind
    assert arguments.items() <= dict(seen[0][1].hparams).items()
    monkeypatch.delitem(sys.modules, "own_classes")
    with pytest.raises(InputError, match=r"imports nothing .* give model\..*_target_ again"):
        seisml.infer(first / "model.ckpt", tmp_path / "b")
    assert "own_classes" not in sys.modules
    named = {key: own for key, own in model.items() if not isinstance(own, int | float)}
    if len(named) > 1:
        with pytest.raises(InputError, match=r"model\.activation\._target_ again"):
            seisml.infer(
                first / "model.ckpt", tmp_path / "b", model={"_target_": model["_target_"]}
            )
    second = seisml.infer(first / "model.ckpt", tmp_path / "b", model=named, pictures=False).out
    assert_same(second, first, 0)


def test_a_checkpoint_that_names_other_code_imports_none(tmp_path, monkeypatch):
    path = seisml.train(out=tmp_path / "a", **job("offsets", tmp_path / "in")).out / "model.ckpt"
    (tmp_path / "planted.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    content, planted = torch.load(path), {"_target_": "planted.Thing"}
    for group in ("logger", "callbacks", "trainer"):
        content["settings"][group]["x"] = planted
    torch.save(content, path)
    seisml.infer(path, tmp_path / "b", pictures=False)
    for change in (planted, {"layers": [planted]}):
        torch.save(
            content
            | {"settings": content["settings"] | {"model": content["settings"]["model"] | change}},
            path,
        )
        with pytest.raises(InputError, match="imports nothing"):
            seisml.infer(path, tmp_path / "c")


def test_a_new_equalizer_is_one_class_and_one_file(tmp_path, monkeypatch, request):
    from seisml.runtime.config import groups

    configs = shutil.copytree(groups.SHIPPED, tmp_path / "configs")
    (configs / "model/taps.yaml").write_text("name: taps\n_target_: own_classes.Taps\nwidth: 7\n")
    monkeypatch.setattr(groups, "SHIPPED", configs)
    monkeypatch.setattr(shipped_models, "files", lambda _: configs)
    shipped_models.shipped_targets.cache_clear()
    request.addfinalizer(shipped_models.shipped_targets.cache_clear)
    first = run(job("offsets", tmp_path / "in"), tmp_path / "a", model="taps").out
    assert seisml.load_model(first / "model.ckpt", "taps").taps.kernel_size == (7,)
    assert_same(first, seisml.infer(first / "model.ckpt", tmp_path / "b", pictures=False).out, 0)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"model._target_": "nowhere.Net"}, "cannot be loaded.*working directory"),
        ({"model._target_": "own_classes.Robust"}, "is no Equalizer. Subclass"),
        ({"model._target_": "os.getcwd"}, "is no Equalizer"),
        ({"model": "som"}, "is no Equalizer"),
        ({"model": "custom"}, "names no class"),
        ({"model._target_": "own_classes.Taps", "model.widht": 3}, "Did you mean model.width"),
        ({"model._target_": "own_classes.Taps", "model.width": -3}, "model cannot be built"),
        ({"model.subwindw": 50}, "Did you mean model.subwindow"),
        ({"callbacks.a._target_": "own_classes.Taps"}, "is no Callback"),
        ({"callbacks.a.path": "x"}, "names no class"),
        (NOTE | {"callbacks.note.size": 1}, "Note cannot be built"),
        ({"callbacks.a": {"_target_": own_classes.Note, "b": object()}}, "cannot be saved"),
        ({"logger.a._target_": "own_classes.Note"}, "is no Logger"),
        ({"logger": "wandb"}, "The choices: csv, none, tensorboard"),
        ({"trainer.max_epoch": 3}, "Did you mean 'trainer.max_epochs'"),
        ({"trainer.gradient_clip_algorithm": "x"}, "Lightning refuses"),
        ({"trainer.strategy": "fsdp"}, "trainer.devices and trainer.nodes choose"),
        ({"trainer.precision": "64-true"}, "bf16-mixed"),
        ({"trainer.devices": [0, 0]}, "distinct GPUs"),
        ({"trainer.devices": [0, 99]}, "names GPUs"),
    ],
)
def test_a_wrong_class_or_argument_is_refused_before_any_work(
    tmp_path, monkeypatch, settings, message
):
    monkeypatch.setattr(runner.Engine, "tiles", lambda *_: pytest.fail("it has begun to read"))
    with pytest.raises(InputError, match=message):
        run(job("equalize", tmp_path / "in") | settings, tmp_path / "out")
    assert not (tmp_path / "out").exists()
