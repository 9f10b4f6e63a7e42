"""`Match`, a sentence pair of a model's translation memory, as the API shows it."""

from __future__ import annotations

import dataclasses
from typing import Any


@dataclasses.dataclass(frozen=True)
class Match:
    """A pair that the model was trained on or has learned, with where it came from."""

    source: str
    target: str
    context: str = ""  # a PO entry's `msgctxt`, followed by `[n]` for its plural form n
    file: str = ""  # empty for a pair that came through the API or the server
    line: int = 0  # 0 if the file has no lines
    learned: bool = False
    # How alike `source` is to the line that was looked up; 100 only if it is the same text. It is
    # None where no line was looked up, as for the pair behind a rule.
    percent: int | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the fields that have a value, as `--json` prints them."""
        return {name: value for name, value in vars(self).items() if value is not None}
