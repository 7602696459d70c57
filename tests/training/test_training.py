"""What a run that trains leaves for Lightning and TensorBoard, and a network that draws."""

import pytest
import torch
import yaml
from jobs import job, run
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import seisml
from seisml.models.equalizer import Equalizer
from seisml.models.segment_mlp import SegmentMLP


class Dropping(Equalizer):
    reach = (2, 2)

    def __init__(self, inputs, loss, learning_rate):
        super().__init__(loss, learning_rate)
        self.save_hyperparameters(logger=False)
        self.taps = torch.nn.Conv1d(inputs, 1, 5, padding="same")
        self.dropout = torch.nn.Dropout(0.5)

    def forward(self, traces):
        assert not self.training or torch.is_grad_enabled(), "it is applied in training mode"
        return self.dropout(traces[:, 0] + self.taps(traces)[:, 0])


@pytest.mark.parametrize(
    ("task", "names"),
    [("maz", ["mlp", "stack", "uvq"]), ("facies", ["neighbours", "som"]), ("offsets", ["mlp"])],
)
def test_each_model_loads_by_name_and_as_lightning_does(tmp_path, task, names):
    out = seisml.train(out=tmp_path / "out", **job(task, tmp_path / "in")).out
    assert sorted(path.stem for path in out.glob("checkpoints/*")) == names
    for name in names:
        ours = seisml.load_model(out / "model.ckpt", name)
        theirs = type(ours).load_from_checkpoint(
            out / f"checkpoints/{name}.ckpt", weights_only=True
        )
        stored = torch.load(out / "model.ckpt")["models"][name]["state_dict"]
        for model in (ours, theirs):
            torch.testing.assert_close(dict(model.cpu().state_dict()), stored, rtol=0, atol=0)
    with pytest.raises(seisml.InputError, match=f"no model 'tcn'. Name one of: .*{names[0]}"):
        seisml.load_model(out / "model.ckpt", "tcn")
    assert yaml.safe_load((out / "tensorboard/hparams.yaml").read_text())["task"] == task


def test_a_users_network_is_seeded_and_judged_in_evaluation_mode(tmp_path):
    settings = job("equalize", tmp_path / "in") | {"stages": [], "model": "custom"}
    settings |= {"custom.module": f"{__name__}:Dropping"}
    weights = []
    for number, seed in enumerate((0, 0, 1)):
        torch.manual_seed(number)
        path = seisml.train(out=tmp_path / str(number), seed=seed, **settings).out / "model.ckpt"
        weights.append(seisml.load_model(path, "custom", Dropping).taps.weight)
    assert [torch.equal(weights[0], other) for other in weights[1:]] == [True, False]
    with pytest.raises(seisml.InputError, match="Give its class"):
        seisml.load_model(path, "custom")


def test_tensorboards_steps_do_not_repeat_after_a_resume(tmp_path, monkeypatch):
    def interrupt(model):
        if model.current_epoch:
            raise KeyboardInterrupt

    settings = job("maz", tmp_path / "in")
    with monkeypatch.context() as patch:
        patch.setattr(SegmentMLP, "on_train_epoch_start", interrupt)
        with pytest.raises(KeyboardInterrupt):
            run(settings, tmp_path / "out")
    events = EventAccumulator(str(run(settings, tmp_path / "out").out / "tensorboard")).Reload()
    for name in ("uvq", "mlp"):
        steps = [event.step for event in events.Scalars(f"{name}/val_loss")]
        assert len(steps) == len(set(steps)) == 2
