"""Glossaries: reading them, and finding their terms in a line."""

from __future__ import annotations

import copy
import logging
import re
from collections.abc import Callable, Mapping

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike, lines_of
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.text.terms import Term

Key = tuple[str, ...]

_log = logging.getLogger("scfgjit")


def _cell(field: str) -> str:
    """Spreadsheets put quotes around a field. In tokenised text, a real one stands alone."""
    field = re.sub(" +", " ", field.strip())
    found = re.fullmatch(r'"((?! )(?:[^"]|"")*+)"', field)
    return found[1].replace('""', '"') if found else field


def _rows(path: PathLike) -> dict[int, list[str]]:
    rows = {}
    for number, line in enumerate(lines_of(read_as(path, Kind.GLOSSARY)), 1):
        cells = [_cell(field) for field in line.split("\t")]
        filled = [cell for cell in cells if cell]
        if filled and not (len(filled) == 1 and filled[0].startswith("#")):
            if len(cells) < 2:
                cause = f"expected a term, a tab and its translation: {quoted(line)}"
                raise file_error(path, number, cause)
            rows[number] = cells
    # A sheet's table need not start in its first column.
    starts = (next(at for at, cell in enumerate(cells) if cell) for cells in rows.values())
    margin = min(starts, default=0)
    return {number: [*cells[margin:], ""] for number, cells in rows.items()}


def read_glossary(path: PathLike) -> dict[str, str]:
    entries: dict[str, tuple[str, int]] = {}
    rows, unfinished = _rows(path), []
    for number, (source, target, *_) in rows.items():
        if not (source and target):
            unfinished.append(number)
            continue
        known, first = entries.setdefault(source, (target, number))
        if known != target:
            raise file_error(
                path, number, f"{quoted(source)} has another translation in line {first}"
            )
    if unfinished:
        others = f", and {len(unfinished) - 1} more like it" * (len(unfinished) > 1)
        cause = f"skipped a row whose term or translation is empty{others}"
        _log.warning(file_error(path, unfinished[0], cause))
    if noted := [number for number, cells in rows.items() if any(cells[2:])]:
        _log.warning(file_error(path, noted[0], "only two columns are read"))
    if not rows:
        _log.warning(file_error(path, None, "the glossary is empty"))
    return {source: target for source, (target, _) in entries.items()}


def _caseless(key: Key) -> Key:
    return tuple(map(str.casefold, key))


class Glossary:
    def __init__(self, entries: Mapping[str, str], key_of: Callable[[str], list[str]]) -> None:
        self._key_of, self._lengths = key_of, list[int]()
        self._targets, self._cased = dict[Key, str](), dict[Key, Key]()
        self._add(entries)

    def _add(self, entries: Mapping[str, str]) -> None:
        new = {tuple(self._key_of(source)): target for source, target in entries.items()}
        for source, target in entries.items():  # a no-break space looks like any other in a sheet
            if not source.isascii():
                new.setdefault(tuple(self._key_of(" ".join(source.split()))), target)
        self._targets = self._targets | new
        self._cased = self._cased | {_caseless(key): key for key in new}
        self._lengths = sorted({*self._lengths, *map(len, new)} - {0}, reverse=True)

    def extended(self, entries: Mapping[str, str]) -> Glossary:
        """A copy in which these entries win."""
        own = copy.copy(self)
        Glossary._add(own, entries)
        return own

    def _fitting(self, keys: list[str], at: int) -> list[Key]:
        return [tuple(keys[at : at + n]) for n in self._lengths if at + n <= len(keys)]

    def find(self, keys: list[str]) -> list[tuple[int, int, str]]:
        """The start, end and translation of each term. From left to right, the longest wins."""
        found, at = [], 0
        while at < len(keys):
            if key := next((key for key in self._fitting(keys, at) if key in self._targets), ()):
                found.append((at, at + len(key), self._targets[key]))
            at += len(key) or 1
        return found

    def apply(self, words: list[str], keys: list[str]) -> tuple[list[str], list[str]]:
        """The words with their terms, and hints at near misses."""
        positions, hints, done = list[str](), [], 0
        for first, end, target in [*self.find(keys), (len(words), 0, "")]:
            for at in range(done, first):
                cased = map(self._cased.get, map(_caseless, self._fitting(keys, at)))
                if near := next(filter(None, cased), None):
                    hints.append(f"the glossary's {quoted(' '.join(near))} differs in case; unused")
            positions += words[done:first] + [Term.of(words[first:end], target)] * (end > 0)
            done = end
        return positions, hints
