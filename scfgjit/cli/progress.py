"""Shows the progress of long loops: a bar on a terminal, and otherwise an occasional log line.

tqdm draws the bars and works out the figures of the log lines. The lines come from a background
thread, so they keep coming while a single item takes a long time.
"""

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

INTERVAL = 30.0  # seconds before the first log line, and between lines


@dataclass(eq=False)
class Loop:
    """The state of one running loop."""

    unit: str  # what it counts, such as "lines"
    total: int | None  # None if the number of items is not known
    start_time: float  # by `time.monotonic`
    done: int = 0

    def report(self, now: float) -> str:
        """Return a line that says how far the loop has come, with the time left if it is known."""
        from tqdm import tqdm

        total = self.total or 0
        if total == 0 or self.done > total:
            layout = "{n:,} {unit} in {elapsed}"
        else:
            layout = "{n:,} of {total:,} {unit} ({percentage:.0f}%) in {elapsed}"
            if 0 < self.done < total:
                layout += ", about {remaining} left"
        elapsed = now - self.start_time
        return tqdm.format_meter(self.done, total, elapsed, unit=self.unit, bar_format=layout)


class Progress:
    """Wraps the loops of one command, to report on them while they run.

    All loops share one clock for their log lines, so a long series of short loops is reported too.
    Nested loops are reported together on one line.
    """

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._next_report_time = time.monotonic() + INTERVAL
        self._loops: list[Loop] = []  # the running loops, outermost first
        self._loop_ended = threading.Condition()  # also guards the two fields above

    def __call__(
        self, items: Iterable[Item], unit: str, total: int | None = None
    ) -> Iterable[Item]:
        """Return an iterable of the same items that reports how many have been consumed."""
        if self._quiet:
            return items
        if not sys.stderr.isatty():
            return self._with_log_lines(items, unit, total)
        from tqdm import tqdm

        return tqdm(items, unit=f" {unit}", total=total, leave=False)

    def _with_log_lines(
        self, items: Iterable[Item], unit: str, total: int | None
    ) -> Iterator[Item]:
        loop = Loop(unit, total, time.monotonic())
        with self._loop_ended:
            if not self._loops and self._next_report_time < loop.start_time:
                # A line is overdue, but the new loop needs a moment to show its speed.
                self._next_report_time = loop.start_time + INTERVAL / 30
            self._loops.append(loop)
        threading.Thread(target=self._log_until_end, args=(loop,), daemon=True).start()
        try:
            for item in items:
                yield item
                loop.done += 1
        finally:
            with self._loop_ended:
                self._loops.remove(loop)
                self._loop_ended.notify_all()

    def _log_until_end(self, watched_loop: Loop) -> None:
        """Log a line on all running loops whenever one is due, until `watched_loop` ends."""
        with self._loop_ended:
            while watched_loop in self._loops:
                now = time.monotonic()
                if now >= self._next_report_time:
                    self._next_report_time = now + INTERVAL
                    line = "; ".join(loop.report(now) for loop in self._loops)
                    logging.getLogger("scfgjit").info(line)
                self._loop_ended.wait(self._next_report_time - now)


def kernel_bar(done: int, total: int) -> contextlib.AbstractContextManager[object]:
    """Return a bar that shows how many kernels have been compiled.

    It shows no times: kernels differ too much in size, and the command works between them.
    """
    from tqdm import tqdm

    layout = "compiling |{bar}| {n}/{total} kernels"
    return tqdm(initial=done, total=total, bar_format=layout, leave=False)


def line_writer() -> Callable[[str], None]:
    """Return a function that writes text to stdout and flushes it, in UTF-8 whatever the locale.

    On a terminal, it lifts any progress bar out of the way first.
    """
    stdout = sys.stdout.buffer
    # There can be a bar only if tqdm has been imported.
    tqdm_module = sys.modules.get("tqdm") if stdout.isatty() else None

    def write(text: str) -> None:
        with tqdm_module.tqdm.external_write_mode() if tqdm_module else contextlib.nullcontext():
            stdout.write(text.encode())
            stdout.flush()

    return write
