"""Reads a glossary, and finds its terms in an input line.

A glossary is a file of `source<TAB>target` rows, often saved from a spreadsheet. Each row is a
*term*: a source phrase with a translation that the decoder is forced to use (see `terms.py`).
"""

from __future__ import annotations

import copy
import logging
import re
from collections.abc import Callable, Mapping

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike, lines_of
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.io.spreadsheet_cells import unguard_cell
from scfgjit.text.terms import Term

Key = tuple[str, ...]  # a source phrase, as the normalised tokens by which it is matched

# A cell in a spreadsheet's quotes, inside which `""` stands for one quote. A cell with a blank
# after its opening quote does not match, because that is a real quotation mark in tokenised text.
_QUOTED_CELL = re.compile(r'"((?! )(?:[^"]|"")*+)"')

_log = logging.getLogger("scfgjit")


def _clean_cell(field: str) -> str:
    """Return a cell's text with single blanks, and without a spreadsheet's quotes."""
    field = re.sub(" +", " ", field.strip())
    match = _QUOTED_CELL.fullmatch(field)
    return unguard_cell(match[1].replace('""', '"') if match else field)


def _read_rows(path: PathLike) -> dict[int, list[str]]:
    """Return two or more cells for each row, by line number. Skip empty rows and `#` comments."""
    rows = {}
    for number, line in enumerate(lines_of(read_as(path, Kind.GLOSSARY)), 1):
        cells = [_clean_cell(field) for field in line.split("\t")]
        filled = [cell for cell in cells if cell]
        is_comment = len(filled) == 1 and filled[0].startswith("#")
        if not filled or is_comment:
            continue
        if len(cells) < 2:
            cause = f"expected a term, a tab and its translation: {quoted(line)}"
            raise file_error(path, number, cause)
        rows[number] = cells
    # A table need not start in the first column of its sheet.
    starts = (next(at for at, cell in enumerate(cells) if cell) for cells in rows.values())
    first_column = min(starts, default=0)
    # The extra "" is the second cell of a row that has only one left.
    return {number: [*cells[first_column:], ""] for number, cells in rows.items()}


def read_glossary(path: PathLike) -> dict[str, str]:
    """Return the translation of each source phrase in a glossary file.

    Two translations of one phrase are an error. A row that lacks a side is skipped with a warning.
    """
    rows = _read_rows(path)
    entries: dict[str, tuple[str, int]] = {}  # the translation, and the line that first gave it
    incomplete_lines = []
    for number, (source, target, *_) in rows.items():
        if not (source and target):
            incomplete_lines.append(number)
            continue
        first_target, first_line = entries.setdefault(source, (target, number))
        if first_target != target:
            raise file_error(
                path, number, f"{quoted(source)} has another translation in line {first_line}"
            )
    if incomplete_lines:
        cause = "skipped a row whose term or translation is empty"
        if len(incomplete_lines) > 1:
            cause += f", and {len(incomplete_lines) - 1} more like it"
        _log.warning(file_error(path, incomplete_lines[0], cause))
    overfull_lines = [number for number, cells in rows.items() if any(cells[2:])]
    if overfull_lines:
        _log.warning(file_error(path, overfull_lines[0], "only two columns are read"))
    if not rows:
        _log.warning(file_error(path, None, "the glossary is empty"))
    return {source: target for source, (target, _) in entries.items()}


def _caseless(key: Key) -> Key:
    return tuple(map(str.casefold, key))


class Glossary:
    """A glossary's terms, indexed for one model. It never changes, so threads can share it.

    `entries` maps source phrases to their translations. `key_of` tokenises and normalises a source
    phrase in the same way as the model's input. The `keys` that the methods take are a line's
    tokens in the same form.
    """

    def __init__(self, entries: Mapping[str, str], key_of: Callable[[str], list[str]]) -> None:
        self._key_of = key_of
        self._translations: dict[Key, str] = {}
        self._by_caseless_key: dict[Key, Key] = {}  # to warn of terms that miss only by their case
        self._lengths: list[int] = []  # of the keys, longest first
        self._add(entries)

    def _add(self, entries: Mapping[str, str]) -> None:
        """Index more entries. The containers are replaced, not changed, as copies share them."""
        added = {tuple(self._key_of(source)): target for source, target in entries.items()}
        # In a sheet, a no-break space looks like a blank, so a phrase with one matches either.
        for source, target in entries.items():
            if not source.isascii():
                added.setdefault(tuple(self._key_of(" ".join(source.split()))), target)
        self._translations = self._translations | added
        self._by_caseless_key = self._by_caseless_key | {_caseless(key): key for key in added}
        self._lengths = sorted({*self._lengths, *map(len, added)} - {0}, reverse=True)

    def extended(self, entries: Mapping[str, str]) -> Glossary:
        """Return a copy with more entries, which replace any with the same source phrase."""
        glossary = copy.copy(self)
        Glossary._add(glossary, entries)
        return glossary

    def _phrases_at(self, keys: list[str], start: int) -> list[Key]:
        """Return the phrases from `start` that are as long as some term, longest first."""
        return [tuple(keys[start : start + n]) for n in self._lengths if start + n <= len(keys)]

    def find(self, keys: list[str]) -> list[tuple[int, int, str]]:
        """Return (start, end, translation) for each term in a line.

        The line is scanned from left to right, and the longest term at a position wins.
        """
        matches = []
        start = 0
        while start < len(keys):
            for phrase in self._phrases_at(keys, start):
                if phrase in self._translations:
                    matches.append((start, start + len(phrase), self._translations[phrase]))
                    start += len(phrase)
                    break
            else:
                start += 1
        return matches

    def apply(self, words: list[str], keys: list[str]) -> tuple[list[str], list[str]]:
        """Return the line with one `Term` in place of each term's words, and a list of warnings.

        The warnings are about terms that would have matched but for their case.
        """
        positions: list[str] = []  # the search's input: words and terms
        warnings: list[str] = []
        done = 0
        for start, end, translation in self.find(keys):
            warnings += self._case_warnings(keys, done, start)
            positions += words[done:start]
            positions.append(Term.of(words[start:end], translation))
            done = end
        warnings += self._case_warnings(keys, done, len(words))
        return positions + words[done:], warnings

    def _case_warnings(self, keys: list[str], first: int, end: int) -> list[str]:
        """Warn of each term that would start between `first` and `end` if case were ignored."""
        warnings = []
        for start in range(first, end):
            for phrase in self._phrases_at(keys, start):
                if term := self._by_caseless_key.get(_caseless(phrase)):
                    source = quoted(" ".join(term))
                    warnings.append(f"the glossary's {source} differs in case; unused")
                    break
        return warnings
