"""The volumes of one monitor: equalized, differenced, aligned, and its delay and velocity."""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from seisml.engine.stores import MemoryStore, Scaled, Sink, Source, Store, Tee
from seisml.engine.tiles import Tile
from seisml.io.segy.output_traces import OutputTraces
from seisml.ops.rock.block import RockChange
from seisml.ops.rock.comparison import fade_at_ends
from seisml.ops.rock.delays import REACH
from seisml.ops.rock.physics import velocity_of
from seisml.ops.rock.readings import Readings
from seisml.ops.shifts import apply_shifts
from seisml.qc.reports.change import shift_pictures
from seisml.stages.change.maps import MAPS_HALO, ReservoirMaps
from seisml.stages.change.monitor import Monitor
from seisml.stages.run import Run

_AMPLITUDES = "equalized", "difference", "aligned", "change"
_ALWAYS = "equalized", "difference", "aligned", "time_shift", "velocity_change"
_OPTIONAL, _DETECTED = ("time_strain", "confidence"), ("change", "change_probability")
INCREMENTS = "change", "velocity_change", "time_shift"
"""The volumes of which `save=[increments]` writes the step from date to date."""
_SHOWN = "aligned", "time_shift", "confidence"


class MonitorFiles:
    """The files of one monitor, with its headers, on the base's axis and scale.

    Args:
        run: The run, which gives the settings and the engine.
        output_traces: The monitor's traces.
        folder: The start of each file's name.
        follows: Whether another monitor comes before it.
    """

    def __init__(
        self, run: Run[Any], output_traces: OutputTraces, folder: str, follows: bool
    ) -> None:
        names = [*_ALWAYS, *(name for name in _OPTIONAL if name in run.settings.save)]
        names += _DETECTED if run.settings.change.method != "none" else ()
        if follows and "increments" in run.settings.save:
            names += [f"{name}_increment" for name in INCREMENTS if name in names]
        self.folder = folder
        self.writers = {name: run.writer(f"{folder}{name}.sgy", output_traces) for name in names}

    def sinks(self, name: str, scale: float) -> list[Sink]:
        """Returns the file of this `name`, if there is one, for values on a working `scale`."""
        factor = 1 / scale if name in _AMPLITUDES else 1
        return [Scaled(self.writers[name], factor)] if name in self.writers else []


def write_volumes(
    run: Run[Any],
    monitor: Monitor,
    inverted: Source | None,
    files: MonitorFiles | None,
    maps: ReservoirMaps,
) -> tuple[Store, Store]:
    """Settles one monitor's delay, and writes all that follows from it.

    Args:
        run: The run, which gives the settings and the engine.
        monitor: The matched monitor, with its noise.
        inverted: Gives its `RockChange`, if anything was inverted.
        files: Where the volumes go, or None in a run that only trains.
        maps: They are given the delay across the reservoir.

    Returns:
        Stores of the difference in which a change is sought, and of `velocity_change.sgy`.
    """
    pair, repeatability = monitor.pair, monitor.result.repeatability
    views, samples = repeatability.views if repeatability else None, len(pair.times)
    sought, velocity = (run.engine.store(length=samples) for _ in range(2))
    halo, readings = REACH * monitor.errors.radius, _read_again(run, monitor, inverted)
    for tile in run.engine.tiles("Delay", halo + MAPS_HALO, 22 * samples):
        volumes = _volumes(run, replace(monitor, readings=readings), inverted, tile, maps)
        tile.hand_over(sought, volumes.pop("sought"))
        tile.hand_over(velocity, volumes["velocity_change"])
        for name, volume in volumes.items():
            sinks = files.sinks(name, pair.frame.scale) if files else []
            sinks += [views.sink(name)] if views and name in _SHOWN else []
            tile.write(Tee(*sinks), volume)
    run.engine.release(readings)
    if views and repeatability:
        monitor.result.pictures += shift_pictures(views, repeatability.chain[-1])
    return sought, velocity


def _read_again(run: Run[Any], monitor: Monitor, inverted: Source | None) -> Store:
    """The monitor's readings, once all that is known of its change has been taken out."""
    pair, halo = monitor.pair, REACH * monitor.errors.radius + 2
    readings = run.engine.store(len(Readings._fields) + 1, length=pair.nodes.count)
    for tile in run.engine.tiles("Delay", halo, 22 * len(pair.times)):
        base, (date, confidence) = tile.read(pair.base), monitor.date(tile)
        change = RockChange(*tile.read(inverted)) if inverted else RockChange.none(base)
        date.align(base, change, pair.nodes)
        tile.hand_over(readings, torch.stack([*date.readings, confidence]))
        del base, date, confidence, change
    return readings


def _volumes(
    run: Run[Any], monitor: Monitor, inverted: Source | None, tile: Tile, maps: ReservoirMaps
) -> dict[str, Tensor]:
    pair, nodes, (date, confidence) = monitor.pair, monitor.pair.nodes, monitor.date(tile)
    base, both = tile.read(pair.base), pair.mask(pair.shared[None], tile.padded)
    change = RockChange(*tile.read(inverted)) if inverted else RockChange.none(base)
    delay = date.delay(change.velocity, nodes)
    velocity = velocity_of(delay).mul_(both)
    maps.add_delay(tile, velocity, date.readings.precision)
    aligned = apply_shifts(date.monitor, delay.mul_(both), tile.read(MemoryStore(pair.live)))
    removed = run.settings.change.remove_delay
    sought = (aligned if removed else date.monitor) - base
    return {
        "equalized": date.monitor,
        "difference": (date.monitor - base) * both,
        "aligned": aligned,
        "time_shift": delay * run.survey.axis.interval,
        "velocity_change": 100 * velocity,
        "time_strain": -velocity,
        "confidence": nodes.expand(confidence) * both,
        "sought": sought.mul_(fade_at_ends(date.spans, delay * removed, pair.period)),
    }
