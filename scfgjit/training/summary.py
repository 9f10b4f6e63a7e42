"""The report of a finished run of `train` or `enrich`, and its record in the model folder.

The record lets a second run with the same inputs end at once, although the results of the first
run's steps are gone. It is only a cache: the model does not need it, and one that is damaged or
from another version is ignored.
"""

from __future__ import annotations

import contextlib
import json
import logging
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from scfgjit.formats.archive import identity_of
from scfgjit.formats.io.files import write_text

RECORD_NAME = "training.json"

_RECORD_VERSION = 1
_log = logging.getLogger("scfgjit")


@dataclass
class Summary:
    """What `train` or `enrich` reports at its end."""

    seconds: dict[str, float | None]  # by step; None if an earlier run's result was reused
    facts: dict[str, str] = field(default_factory=dict)  # each is printed as "name: text"
    dev_score: str = ""  # the line about the dev set, if the model was tuned

    def lines(self) -> list[str]:
        """Return the report as lines of text."""
        lines = [f"{name}: {text}" for name, text in self.facts.items()]
        times = [
            f"{step} kept" if seconds is None else f"{step} {seconds:.1f} s"
            for step, seconds in self.seconds.items()
        ]
        lines.append(f"steps: {', '.join(times)}")
        return [*lines, self.dev_score] if self.dev_score else lines


class _WarningList(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())
        # Logging prints a warning by itself only while there is no handler, and this is one.
        has_other_handlers = len(_log.handlers) > 1 or logging.getLogger().handlers
        if logging.lastResort and not has_other_handlers:
            logging.lastResort.handle(record)


@contextlib.contextmanager
def noting_warnings() -> Iterator[list[str]]:
    """Yield a list that gains each warning that is logged in the block."""
    handler = _WarningList()
    _log.addHandler(handler)
    try:
        yield handler.messages
    finally:
        _log.removeHandler(handler)


def record_run(model_path: Path, inputs: str, summary: Summary, warnings: list[str]) -> None:
    """Write the record beside a finished model. `inputs` is a hash of all that it depends on."""
    record = {
        "version": _RECORD_VERSION,
        "inputs": inputs,
        "model": identity_of(model_path),
        "steps": list(summary.seconds),
        "facts": summary.facts,
        "dev score": summary.dev_score,
        "warnings": warnings,
    }
    write_text(model_path.with_name(RECORD_NAME), json.dumps(record, indent=1) + "\n")


def recall_run(model_path: Path, inputs: str) -> Summary | None:
    """Return the summary of the run that made this model from these inputs, if one did.

    That run's warnings are logged again, since they still hold.
    """
    try:
        record = json.loads(model_path.with_name(RECORD_NAME).read_bytes())
        recorded = record["version"], record["inputs"], record["model"]
        if recorded != (_RECORD_VERSION, inputs, identity_of(model_path)):
            return None
        summary = Summary(dict.fromkeys(record["steps"]), dict(record["facts"]))
        summary.dev_score = str(record["dev score"])
        warnings = list(record["warnings"])
    except (OSError, ValueError, KeyError, TypeError, RecursionError):
        return None
    for warning in warnings:
        _log.warning(warning)
    return summary
