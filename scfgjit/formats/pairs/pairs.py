"""What every reader of pairs returns."""

from __future__ import annotations

import collections
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field

from scfgjit.core.errors import file_error
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.languages import primary


def _line(text: str) -> str:
    text = unicodedata.normalize("NFC", text).strip()
    return text if text.isprintable() and "  " not in text else " ".join(tokens(text))


@dataclass
class Pairs:
    path: PathLike
    source: list[str] = field(default_factory=list)
    target: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # where each is in the file
    languages: tuple[str | None, str | None] = None, None
    skipped: collections.Counter[str] = field(default_factory=collections.Counter)

    def add(self, source: str, target: str, line: int) -> None:
        source, target = _line(source), _line(target)
        if source and target:
            self.source.append(source)
            self.target.append(target)
            self.lines.append(line)
        elif source or target:
            self.skipped["untranslated"] += 1

    def turn_to(self, wanted: Sequence[str]) -> None:
        """A file that names its languages serves both directions."""
        own = [code and primary(code) for code in self.languages]
        codes = [primary(code) for code in wanted]

        def fits(order: list[str | None]) -> bool:
            return all(ours in (None, theirs) for ours, theirs in zip(order, codes))

        if not fits(own):
            if not fits(own[::-1]):
                has = " and ".join(code for code in self.languages if code)
                raise file_error(self.path, None, f"it has {has}, not {' and '.join(wanted)}")
            self.source, self.target = self.target, self.source
            self.languages = self.languages[::-1]
