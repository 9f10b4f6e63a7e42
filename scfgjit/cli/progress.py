"""How far long loops have come: a bar on a terminal, and elsewhere a line now and then."""

from __future__ import annotations

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TypeVar

Item = TypeVar("Item")

INTERVAL = 30.0  # seconds before the first line, and between lines


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


@dataclass(eq=False)
class Loop:
    unit: str
    total: int | None
    started: float
    done: int = 0
    last_done: float = 0.0  # when

    def report(self, now: float) -> str:
        spent = f"in {duration(now - self.started)}"
        if not self.total:
            return f"{self.done:,} {self.unit} {spent}"
        text = f"{self.done:,} of {self.total:,} {self.unit} ({100 * self.done // self.total}%)"
        if not 0 < self.done < self.total:
            return f"{text} {spent}"
        each = (self.last_done - self.started) / self.done
        if now - self.last_done > each:  # the item in hand is overdue
            each = (now - self.started) / (self.done + 1)
        left = max(each * self.total - (now - self.started), 1)
        return f"{text}, about {duration(left)} left"


class Progress:
    """The loops of one command share a clock, so that a row of short ones is reported too."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._due = quiet, time.monotonic() + INTERVAL
        self._loops: list[Loop] = []  # outermost first
        self._changed = threading.Condition()

    def __call__(
        self, items: Iterable[Item], unit: str, total: int | None = None
    ) -> Iterable[Item]:
        if self._quiet:
            return items
        if not sys.stderr.isatty():
            return self._counted(items, unit, total)
        from tqdm import tqdm

        return tqdm(items, unit=f" {unit}", total=total, leave=False)

    def _counted(self, items: Iterable[Item], unit: str, total: int | None) -> Iterator[Item]:
        loop = Loop(unit, total, time.monotonic())
        with self._changed:
            if not self._loops and self._due < loop.started:
                self._due = loop.started + INTERVAL / 30  # time to learn its pace
            self._loops.append(loop)
        threading.Thread(target=self._watch, args=(loop,), daemon=True).start()
        try:
            for item in items:
                yield item
                loop.last_done, loop.done = time.monotonic(), loop.done + 1
        finally:
            with self._changed:
                self._loops.remove(loop)
                self._changed.notify_all()

    def _watch(self, loop: Loop) -> None:
        with self._changed:
            while loop in self._loops:
                if (now := time.monotonic()) >= self._due:
                    self._due = now + INTERVAL
                    line = "; ".join(own.report(now) for own in self._loops)
                    logging.getLogger("scfgjit").info(line)
                self._changed.wait(self._due - now)


def kernel_bar(done: int, total: int) -> contextlib.AbstractContextManager[object]:
    """It has no clock: kernels differ too much in size, and the command works between them."""
    from tqdm import tqdm

    layout = "compiling |{bar}| {n}/{total} kernels"
    return tqdm(initial=done, total=total, bar_format=layout, leave=False)


def line_writer() -> Callable[[str], None]:
    """Writes UTF-8 at once, whatever the locale, and keeps clear of the progress bar."""
    out = sys.stdout.buffer
    bar = sys.modules.get("tqdm") if out.isatty() else None

    def write(text: str) -> None:
        with bar.tqdm.external_write_mode() if bar else contextlib.nullcontext():
            out.write(text.encode())
            out.flush()

    return write
