"""Modelled waveforms with their classes, from a table or from SEG-Y."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from seisml.errors import InputError
from seisml.io.geometry.axis import Axis
from seisml.io.segy import traces as raw
from seisml.io.segy.options import SegyOptions
from seisml.io.segy.volume import Floats, Volume
from seisml.io.tables.dialect import is_number
from seisml.io.tables.records import read_records
from seisml.io.tables.text import is_text
from seisml.io.tables.vocabulary import SIZES

_CLASS, _VERTICAL = r"class|facies|label", r"(time|twt|depth|z)\b.*"


@dataclass(frozen=True)
class Waveforms:
    """`traces` is (example, sample), and `labels` names each one's class."""

    traces: Floats
    labels: list[str]
    axis: Axis


def read_waveforms(path: Path, survey_axis: Axis, class_byte: int) -> Waveforms:
    found = (
        _from_table(path, survey_axis)
        if is_text(path)
        else _from_segy(path, survey_axis, class_byte)
    )
    if len(set(found.labels)) < 2:
        raise InputError(
            f"{path}: all its waveforms are of the class {found.labels[0]}. Give two classes or "
            "more; in SEG-Y, set waveforms.class_byte to the header word that numbers them."
        )
    return found


def _from_segy(path: Path, survey_axis: Axis, class_byte: int) -> Waveforms:
    volume = Volume(path, SegyOptions(kind="line"), survey_axis.unit, SIZES[survey_axis.unit][0])
    live, word = volume.live[0], (class_byte, "i4")
    labels = raw.scan(volume.layout, [word])[word][volume.index[0, live, 0]]
    return Waveforms(volume.read()[0, live], list(map(str, labels)), volume.axis)


def _from_table(path: Path, survey_axis: Axis) -> Waveforms:
    def is_start(titles: list[str]) -> bool:
        filled = [title for title in titles if title]
        rule = f"{_CLASS}|{_VERTICAL}"
        return len(filled) > 2 and bool(re.fullmatch(rule, filled[0], re.IGNORECASE))

    table = read_records(path, is_start, "class and the samples' times, or time and the classes")
    columns = range(1, len(table.titles))
    values = np.array([[table.number(line, k) for k in columns] for line in table.rows], np.float32)
    if np.isnan(values).any():
        line = list(table.rows)[np.isnan(values).any(axis=1).argmax()]
        raise InputError(f"{path}: line {line} has an empty cell. Fill it in.")
    firsts, others = [row[0] for row in table.rows.values()], table.titles[1:]
    by_row = re.fullmatch(_CLASS, table.titles[0], re.IGNORECASE)
    traces, labels, times = (values, firsts, others) if by_row else (values.T, others, firsts)
    if not all(labels):
        raise InputError(f"{path}: waveform {labels.index('') + 1} has no class. Name it.")
    if by_row and not any(map(is_number, times)):
        return Waveforms(
            traces, labels, Axis(0, survey_axis.interval, len(times), survey_axis.unit)
        )
    at = np.array([table.dialect.number(cell) for cell in times], float)
    steps = np.diff(np.where(np.abs(at) < 1e12, at, np.nan))
    if len(at) < 2 or not np.all(np.abs(steps - steps.mean()) < 0.01 * steps.mean()):
        raise InputError(
            f"{path}: the samples' times must rise evenly, in {survey_axis.unit}. Mend them."
        )
    return Waveforms(traces, labels, Axis(at[0], steps.mean(), len(at), survey_axis.unit))
