"""Progress with time remaining: a bar on a terminal, and occasional lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.text import Text

_LOG_SECONDS, _WORTH_A_LINE_SECONDS = 30.0, 5.0


class Progress:
    """Reports to standard error, and keeps the seconds that each stage took."""

    def __init__(self, visible: bool = True) -> None:
        self._console = Console(stderr=True, quiet=not visible, soft_wrap=True)
        self.seconds: dict[str, float] = {}
        self._part = ""

    def announce(self, part: str) -> None:
        """Names the part of a run, such as an offset, that the next stages work on."""
        self._part = part

    @contextmanager
    def stage(self, name: str, total: int) -> Iterator[Callable[[], None]]:
        """Yields a function to call after each of `total` steps."""
        label, start = f"{name} ({self._part})" if self._part else name, time.perf_counter()
        show = self._bar if self._console.is_terminal else self._log
        with show(label, total) as advance:
            yield advance
        took = time.perf_counter() - start
        self.seconds[name] = self.seconds.get(name, 0.0) + took
        if took >= _WORTH_A_LINE_SECONDS:
            self._console.print(Text(f"{label}: {took:.1f} s"))

    @contextmanager
    def _bar(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        columns = (
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
        )
        # A tile can take minutes, and rich forgets speeds after 30 seconds by default.
        with bars.Progress(
            *columns, console=self._console, transient=True, speed_estimate_period=3600
        ) as bar:
            task = bar.add_task(label, total=total)
            yield lambda: bar.advance(task)

    @contextmanager
    def _log(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        start = last = time.perf_counter()
        done = 0

        def advance() -> None:
            nonlocal done, last
            done, now = done + 1, time.perf_counter()
            if now - last >= _LOG_SECONDS and done < total:
                left, last = (now - start) * (total - done) / done, now
                self._console.print(Text(f"{label}: {done / total:.0%}, {left:.0f} s remaining"))

        yield advance
