"""The dates of a study's monitors."""

import calendar
import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

from seisml.errors import InputError


def years_of(dates: Sequence[float | str], monitors: int) -> list[float]:
    """Returns `dates` in decimal years, once they are one for each of the `monitors`, in order."""
    if dates and len(dates) != monitors:
        raise InputError(
            f"dates has {len(dates)} entries, and monitor has {monitors}. Give one date for each "
            "monitor, and none for the base."
        )
    years = [_year(date) for date in dates]
    for k in range(1, len(years)):
        if years[k] <= years[k - 1]:
            cause = "is given twice" if years[k] in years[:k] else f"comes after {dates[k - 1]}"
            raise InputError(
                f"In dates, {dates[k]} {cause}. List the monitors and their dates from the "
                "earliest to the latest, and tell those of one year apart as 2004-03 and 2004-09."
            )
    return years


def _year(date: float | str) -> float:
    if not isinstance(date, str) or re.fullmatch(r"[0-9]{4}(\.[0-9]+)?", date):
        if 1000 <= float(date) < 10000:
            return float(date)
    else:
        with suppress(ValueError):
            day = datetime.date.fromisoformat(f"{date}-01" if len(date) == 7 else date)
            return day.year + (day.timetuple().tm_yday - 1) / (365 + calendar.isleap(day.year))
    raise InputError(f"In dates, {date!r} is no date. Write it as 2004, 2004-09 or 2004-09-30.")
