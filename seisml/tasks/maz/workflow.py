"""From azimuth stacks to one weighted stack: seisml's own flow, and the recipe of Huck et al."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from seisml.errors import InputError
from seisml.qc.browser import before_and_after
from seisml.qc.report import Report
from seisml.qc.reports.maz import Results, maz_report
from seisml.stages.refinement import Refinement
from seisml.stages.run import Run
from seisml.stages.stacking.filtering import finish_stack
from seisml.stages.stacking.layers import find_layers
from seisml.stages.stacking.learning import (
    Classes,
    learn_classes,
    new_quantizer,
    refine_stack,
    validation_windows,
)
from seisml.stages.stacking.plan import Plan, plan_stacking
from seisml.stages.stacking.preparation import prepare
from seisml.stages.stacking.segments import blend_classes, write_class_stack, write_segments
from seisml.stages.stacking.tying import tie_stacks
from seisml.stages.tracking import tracking
from seisml.tasks.maz.settings import MazSettings

if TYPE_CHECKING:
    from seisml.training.tracker import Tracker


def perform(run: Run[MazSettings]) -> Report:
    """Measures and ties the inputs, stacks them by the chosen recipe, and reports."""
    layers = find_layers(run.survey, run.settings.inputs, run.settings.offsets)
    _require_same_azimuths(run, layers.names)
    if run.trains and run.settings.segments:  # a wrong argument stops the run before its work
        new_quantizer(run.settings, len(layers.names))
    plan = plan_stacking(run, layers)
    plan = replace(plan, jobs=[tie_stacks(job) for job in plan.each(plan.jobs)])
    recipe = _stack_by_noise if plan.jobs[0].weighs_by_noise else _stack_as_published
    with tracking(run) as tracker:
        classes, refinement = recipe(plan, tracker)
        if run.infers:
            plan.outputs.finish()
        report = maz_report(
            Results(plan.jobs[layers.shown], layers, plan.scaling, plan.views, classes, refinement)
        )
        if tracker:
            tracker.loggers.log_report(report)
    if not run.infers:
        return report
    return replace(report, browsers=before_and_after(plan.views, *layers.compared))


def _stack_by_noise(plan: Plan, tracker: Tracker | None) -> tuple[Classes | None, Refinement]:
    """Aligns and weighs, learns and validates, and then filters and corrects."""
    windows = validation_windows(plan)
    layers = [prepare(job, windows) for job in plan.each(plan.jobs)]
    classes = learn_classes(plan, tracker, layers) if plan.run.settings.segments else None
    refinement = refine_stack(plan, tracker, windows)
    del windows
    for layer in plan.each(layers) if plan.run.infers else ():
        if classes:
            write_class_stack(layer, classes.uvq)
            write_segments(layer, classes.mlp)
        finish_stack(layer, refinement)
        layer.release()
    return classes, refinement


def _stack_as_published(plan: Plan, tracker: Tracker | None) -> tuple[Classes, Refinement]:
    """Filters and aligns, segments with the quantizer, and blends the classes by the perceptron."""
    layers = [prepare(job) for job in plan.each(plan.jobs)]
    classes, no_network = learn_classes(plan, tracker, layers), Refinement()
    for layer in plan.each(layers) if plan.run.infers else ():
        write_class_stack(layer, classes.uvq, with_segments=True)
        blend_classes(layer, classes)
        finish_stack(layer, no_network)
        layer.release()
    return classes, no_network


def _require_same_azimuths(run: Run[MazSettings], names: list[str]) -> None:
    if trained := run.checkpoint.other_inputs("azimuths", names):
        raise InputError(
            f"{run.checkpoint.path} was trained on {len(trained)} azimuths ({', '.join(trained)}), "
            f"and the inputs are {', '.join(names)}. Give as many, in that order, or train again."
        )
