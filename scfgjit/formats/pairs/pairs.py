"""Defines `Pairs`, which every reader of sentence pairs returns."""

from __future__ import annotations

import collections
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.languages import OtherLanguageError, same_language


def as_one_line(text: str) -> str:
    """Normalise the text to NFC, and reduce each run of blanks or line breaks to one space."""
    text = unicodedata.normalize("NFC", text).strip()
    # The test is a shortcut: most text has no tab, line break or double space.
    return text if text.isprintable() and "  " not in text else " ".join(tokens(text))


class NoPairsError(ScfgjitError):
    """A file is sound, but has no translated pair."""


class Entry(NamedTuple):
    """A translated entry just as its file has it, for the translation memory."""

    source: str
    target: str
    context: str
    line: int


@dataclass
class Pairs:
    """The sentence pairs of one file, as parallel lists in which each side is one line."""

    path: PathLike
    source: list[str] = field(default_factory=list)
    target: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)  # each pair's line in the file
    languages: tuple[str | None, str | None] = None, None  # source and target, if the file says
    # How many entries were left out, for each cause.
    skipped: collections.Counter[str] = field(default_factory=collections.Counter)
    entries: list[Entry] = field(default_factory=list)

    def add(self, source: str, target: str, line: int, context: str = "") -> bool:
        """Add a pair unless a side is empty, and return whether it was added."""
        entry = Entry(source, target, context, line)
        source, target = as_one_line(source), as_one_line(target)
        if source and target:
            self.entries.append(entry)
            self.source.append(source)
            self.target.append(target)
            self.lines.append(line)
        elif source or target:
            self.skipped["untranslated"] += 1
        return bool(source and target)

    def extend(self, other: Pairs) -> None:
        """Add the pairs of another part of the same file, which has the same direction."""
        self.source += other.source
        self.target += other.target
        self.lines += other.lines
        self.entries += other.entries
        self.skipped += other.skipped
        if not any(self.languages):
            self.languages = other.languages

    def skipped_report(self) -> str:
        """Return a line that counts the entries that were left out."""
        causes = ", ".join(f"{count:,} as {cause}" for cause, count in self.skipped.items())
        return str(file_error(self.path, None, f"skipped {causes}"))

    def orient(self, wanted: Sequence[str]) -> None:
        """Swap the sides if the file names the `wanted` source and target the other way round.

        Raise an error if it names other languages. Regions are ignored unless their scripts differ,
        and a side whose language the file does not name fits any. No `wanted` changes nothing.
        """

        def fits(codes: Sequence[str | None]) -> bool:
            return all(not code or same_language(code, each) for code, each in zip(codes, wanted))

        if fits(self.languages):
            return
        if not fits(self.languages[::-1]):
            named = " and ".join(code for code in self.languages if code)
            cause = f"it has {named}, not {' and '.join(wanted)}"
            raise file_error(self.path, None, cause, OtherLanguageError)
        self.source, self.target = self.target, self.source
        self.entries = [
            entry._replace(source=entry.target, target=entry.source) for entry in self.entries
        ]
        self.languages = self.languages[::-1]
