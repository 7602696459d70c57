"""Hands a sweep to Hydra's sweepers and launchers.

Hydra's grammar refuses ordinary file names, so it sees only the swept settings. Each job gets
those back as text, and makes a run of its own from them.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.core.hydra_config import HydraConfig
from hydra.core.plugins import Plugins
from hydra.core.utils import JobReturn, JobStatus
from hydra.errors import HydraException
from hydra.types import HydraContext, RunMode
from hydra.version import setbase
from omegaconf import DictConfig, OmegaConf, open_dict, read_write
from omegaconf.errors import OmegaConfBaseException

from seisml.errors import InputError
from seisml.runtime.config.composing import Composed
from seisml.runtime.config.groups import SHIPPED, own_hydra
from seisml.runtime.execute import Result
from seisml.schema import escaped

Job = Callable[[list[str], Path], Result]
"""Makes one run, from its overrides and the folder that Hydra gives it."""
_NO_LOGGING = {"version": 1, "root": None, "disable_existing_loggers": False}


@dataclass
class Outcomes:
    """What became of each job, by number."""

    results: dict[int, Result] = field(default_factory=dict)
    failures: dict[int, tuple[list[str], Exception]] = field(default_factory=dict)


def hydra_config(composed: Composed) -> DictConfig:
    """Hydra's node as the user set it."""
    hydra = copy.deepcopy(composed.hydra)
    try:
        with read_write(hydra), open_dict(hydra.sweeper):
            if "max_failure_rate" in hydra.sweeper:
                hydra.sweeper.max_failure_rate = 1.0
            hydra.sweeper.params = hydra.sweeper.get("params") or {}
        with read_write(hydra):
            for key, value in composed.hydra_values.items():
                if key.startswith("hydra.sweeper.params."):
                    with open_dict(hydra.sweeper.params):
                        hydra.sweeper.params[key.removeprefix("hydra.sweeper.params.")] = value
                else:
                    OmegaConf.update(hydra, key.removeprefix("hydra."), value, force_add=False)
    except OmegaConfBaseException as error:
        raise InputError(
            f"{error.full_key}: {str(error).splitlines()[0]}. Check the name, and the choice of "
            "hydra/launcher and hydra/sweeper."
        ) from error
    return hydra


def is_basic(part: DictConfig) -> bool:
    """Whether a sweeper or a launcher is Hydra's own, and no plugin."""
    return str(part._target_).startswith("hydra._internal.")


def run_sweep(
    hydra: DictConfig, settings: dict[str, Any], swept: Sequence[str], folder: Path, job: Job
) -> Outcomes:
    """A job that fails stops no other, and gives the sweeper no score.

    Args:
        settings: those of one run, for the links in `hydra` to point to.
        swept: all the overrides to sweep, the sweeper's own `params` among them.
    """
    config, outcomes = OmegaConf.create(escaped(settings)), Outcomes()
    config.hydra = hydra
    with read_write(hydra := config.hydra):
        hydra.sweeper.params = {}
        # The same command then makes the same trials, and passes over those it has finished.
        if OmegaConf.select(hydra, "sweeper.sampler.seed", default=0) is None:
            hydra.sweeper.sampler.seed = settings["seed"]
        hydra.sweep.dir, hydra.output_subdir, hydra.job.chdir = escaped(str(folder)), None, False
        hydra.mode, hydra.job_logging = RunMode.MULTIRUN, _NO_LOGGING
        if is_basic(hydra.sweeper) and is_basic(hydra.launcher):
            hydra.hydra_logging = _NO_LOGGING
    with own_hydra():
        setbase("1.3")
        loader = _JobConfigs(create_config_search_path(str(SHIPPED)))
        context = HydraContext(loader, callbacks := Callbacks(config))
        try:
            sweeper: Any = Plugins.instance().instantiate_sweeper(
                hydra_context=context, task_function=_Task(job), config=config
            )
            inner = getattr(sweeper, "sweeper", sweeper)  # plugins wrap theirs, to import it late
            inner.launcher = _Recording(inner.launcher, outcomes)
            callbacks.on_multirun_start(config=config, config_name=None)
            sweeper.sweep(list(swept))
            callbacks.on_multirun_end(config=config, config_name=None)
        except (HydraException, ValueError, RuntimeError) as error:
            if outcomes.results or not outcomes.failures:  # else it merely has no best trial
                cause = " ".join(str(error).split())
                raise InputError(f"Hydra cannot go on with the sweep: {cause}") from error
    return outcomes


class _JobConfigs(ConfigLoaderImpl):
    """A job's config only carries its overrides."""

    def load_sweep_config(
        self, master_config: DictConfig, sweep_overrides: list[str]
    ) -> DictConfig:
        config = copy.deepcopy(master_config)
        config.hydra.overrides.task = escaped(list(sweep_overrides))
        config.hydra.job.override_dirname = escaped(",".join(sorted(sweep_overrides)))
        return config


@dataclass(frozen=True)
class _Task:
    job: Job

    def __call__(self, _config: DictConfig) -> Result:
        hydra = HydraConfig.get()
        return self.job(list(hydra.overrides.task), Path(hydra.runtime.output_dir))


@dataclass(frozen=True)
class _Recording:
    """A launcher that notes each job's outcome, and hands the sweeper its `objective`."""

    launcher: Any
    outcomes: Outcomes

    def launch(
        self, job_overrides: Sequence[Sequence[str]], initial_job_idx: int
    ) -> list[JobReturn]:
        returns = list(self.launcher.launch(job_overrides, initial_job_idx=initial_job_idx))
        for number, (overrides, returned) in enumerate(
            zip(job_overrides, returns, strict=True), initial_job_idx
        ):
            outcome, objective = returned._return_value, None
            if returned.status == JobStatus.COMPLETED:
                self.outcomes.results[number], objective = outcome, outcome.metrics["objective"]
            else:
                self.outcomes.failures[number] = list(overrides), outcome
            returned.status = JobStatus.COMPLETED
            returned.return_value = objective  # Optuna passes over None, and stops at NaN
        return returns
