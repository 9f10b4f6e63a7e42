"""What the user should hear about the lines of a run, in their order."""

from __future__ import annotations

import logging
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from scfgjit.decoding.kbest_list import ChunkDerivation
from scfgjit.formats.io.files import ODD_SPACE, has_odd_space
from scfgjit.text.terms import Term

_INITIAL = operator.itemgetter(0)
_ENOUGH_WORDS = 100  # to judge the input early; a shorter one is judged at its end
_FEWEST_WORDS = 3
_ALMOST_ALL = 0.75
_log = logging.getLogger("scfgjit")


class Notes(NamedTuple):
    warnings: list[str]
    words: int = 0  # with a letter in them
    unknown: int = 0  # of those

    def log(self, place: str = "") -> None:
        for warning in dict.fromkeys(self.warnings):
            _log.warning(place + warning)


def _count_lettered(words: list[str]) -> int:
    """Count the words that start with a letter."""
    return sum(map(str.isalpha, map(_INITIAL, words)))


def notes_for(best: Sequence[ChunkDerivation], warnings: list[str]) -> Notes:
    """Return the notes on a line, given the derivations of its best translation."""
    word_count, unknown = 0, []
    for derivation in best:
        positions = derivation.positions
        word_count += _count_lettered(positions)
        for word in derivation.flat.words:  # ~position, for a word that passed through
            if word < 0 and not isinstance(positions[~word - 1], Term):
                unknown.append(positions[~word - 1])
    if unknown and has_odd_space("".join(unknown)):
        warnings = [*warnings, f"an unknown word has {ODD_SPACE}"]
    return Notes(warnings, word_count, _count_lettered(unknown))


class _Noted(Protocol):
    @property
    def notes(self) -> Notes: ...


Result = TypeVar("Result", bound=_Noted)


def _hint(words: int, unknown: int) -> None:
    if words >= _FEWEST_WORDS and unknown >= _ALMOST_ALL * words:
        _log.warning(
            f"the model does not know {unknown} of the first {words} words; is the input in its "
            "language, with the case and the tokenisation of its training text?"
        )


def with_notices(results: Iterable[Result], unit: str = "line") -> Iterator[Result]:
    words = unknown = 0
    for number, result in enumerate(results, 1):
        if result.notes.warnings:
            result.notes.log(f"{unit} {number}: ")
        if words < _ENOUGH_WORDS:
            words, unknown = words + result.notes.words, unknown + result.notes.unknown
            if words >= _ENOUGH_WORDS:
                _hint(words, unknown)
        yield result
    if words < _ENOUGH_WORDS:
        _hint(words, unknown)
