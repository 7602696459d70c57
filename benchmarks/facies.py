"""The SOM beside MiniSom, and L2 classification beside scikit-learn.

MiniSom gains nothing after two passes, so that is the like peer. Fails if the SOM is under 5 times
as fast as that, or 20 times as fast as 16 passes, or fits worse, or if classification is slower.
"""

import logging
import sys
import warnings

import numpy as np
import torch
from lightning import Trainer
from minisom import MiniSom
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans as PeerKMeans
from timing import DEVICE, median_seconds, print_table

from seisml.data.windows import WindowedVolumeDataModule
from seisml.models.kmeans import KMeans
from seisml.models.som import SelfOrganizingMap
from seisml.synthetic.facies import facies_survey

CLASSES, WINDOW, EPOCHS = 16, (3, 3, 9), 16


def contests() -> bool:
    volume = torch.tensor(facies_survey((240, 240, 64)).volume, dtype=torch.float32)
    spans = np.broadcast_to([32, 33], (1, 240, 240, 2))
    data = WindowedVolumeDataModule([volume[None]], spans, WINDOW, 40_000, batch_size=8192)
    data.setup()
    train, held = (
        w.flatten(1).double().numpy() for w in (data.training_windows, data.validation_windows)
    )
    centres = {}

    def ours() -> None:
        som = SelfOrganizingMap((1, *WINDOW), CLASSES, "l2")
        quiet = {
            "enable_checkpointing": False,
            "enable_progress_bar": False,
            "enable_model_summary": False,
        }
        Trainer(devices=1, max_epochs=EPOCHS, logger=False, num_sanity_val_steps=0, **quiet).fit(
            som, datamodule=data
        )
        centres["seisml"] = som.prototypes.flatten(1).cpu().numpy()

    def theirs(passes: int) -> None:
        som = MiniSom(1, CLASSES, train.shape[1], random_seed=0)
        som.random_weights_init(train)
        som.train(train, passes * len(train), random_order=True)
        centres[f"MiniSom, {passes} passes"] = som.get_weights()[0]

    peer, longer = "MiniSom, 2 passes", f"MiniSom, {EPOCHS} passes"
    seconds = median_seconds({"seisml": ours, peer: lambda: theirs(2)}, rounds=3)
    seconds |= median_seconds({longer: lambda: theirs(EPOCHS)}, rounds=1, warm_up=False)
    errors = {name: cdist(held, found).min(axis=1).mean() for name, found in centres.items()}
    rows = [
        (n, f"{s:.2f}", f"{s / seconds['seisml']:.1f}", f"{errors[n]:.3f}")
        for n, s in seconds.items()
    ]
    heading = ("SOM", "Seconds", "Times seisml's", "Held-out quantization error")
    print_table(f"{CLASSES} classes of {train.shape} values, {EPOCHS} epochs", [heading, *rows])
    is_fast = seconds[peer] >= 5 * seconds["seisml"] and seconds[longer] >= 20 * seconds["seisml"]
    holds = is_fast and errors["seisml"] <= min(errors[peer], errors[longer])

    vectors = np.tile(train.astype(np.float32), (1_000_000 // len(train) + 1, 1))[:1_000_000]
    reference = PeerKMeans(CLASSES, n_init=1, random_state=0).fit(vectors[:5000])
    model = KMeans((1, *WINDOW), CLASSES, "l2")
    model.prototypes.copy_(torch.from_numpy(reference.cluster_centers_).view_as(model.prototypes))
    model, objects = model.to(DEVICE), torch.from_numpy(vectors).view(-1, 1, *WINDOW).to(DEVICE)
    jobs = {
        "seisml": lambda: model.classify(objects),
        "`KMeans.predict`": lambda: reference.predict(vectors),
    }
    mine, other = median_seconds(jobs, rounds=7).values()
    same = np.mean(model.classify(objects).cpu().numpy() == reference.predict(vectors))
    heading = ("seisml (s)", "`KMeans.predict` (s)", "Times its speed", "Same class")
    print_table(
        "A million objects by L2",
        [heading, (f"{mine:.2f}", f"{other:.2f}", f"{other / mine:.1f}", f"{same:.3%}")],
    )
    return holds and mine <= other


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="lightning")
    logging.getLogger("lightning.pytorch").setLevel(logging.ERROR)
    sys.exit(int(not contests()))
