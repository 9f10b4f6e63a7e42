"""Collects the warnings about each translated line, and logs them in the order of the input.

Lines are decoded on several threads or machines, so the engine logs nothing itself. It returns
`Notes` with each result, and `with_notices` logs them as the results are consumed.
"""

from __future__ import annotations

import logging
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Protocol, TypeVar

from scfgjit.decoding.kbest_list import ChunkDerivation
from scfgjit.formats.io.files import ODD_SPACE, has_odd_space
from scfgjit.text.terms import Term

_FIRST_CHARACTER = operator.itemgetter(0)

# If almost all words are unknown, the input is probably in the wrong language, case or
# tokenisation. That is judged once: after this many words, or at the end of a shorter input.
_WORDS_TO_JUDGE = 100
_MIN_WORDS_TO_JUDGE = 3
_SUSPICIOUS_UNKNOWN_SHARE = 0.75

_log = logging.getLogger("scfgjit")


class Notes(NamedTuple):
    """What the user may need to hear about one line."""

    warnings: list[str]
    words: int = 0  # the count of its words that start with a letter
    unknown: int = 0  # how many of those passed through untranslated

    def log(self, prefix: str = "") -> None:
        """Log each distinct warning, after a prefix such as "line 3: "."""
        for warning in dict.fromkeys(self.warnings):
            _log.warning(prefix + warning)


def _count_lettered(words: list[str]) -> int:
    """Count the words that start with a letter."""
    return sum(map(str.isalpha, map(_FIRST_CHARACTER, words)))


def notes_for(best: Sequence[ChunkDerivation], warnings: list[str]) -> Notes:
    """Return the notes on a line, given the derivations of its best translation.

    There is one derivation for each *chunk*, a stretch of the line that was searched alone.
    """
    word_count = 0
    unknown = []
    for derivation in best:
        input_words = derivation.positions
        word_count += _count_lettered(input_words)
        for output_word in derivation.flat.words:
            # A negative number is ~p, for a copy of the input word at position p. Position 0 is
            # `<s>`, which `input_words` lacks.
            if output_word < 0:
                copied = input_words[~output_word - 1]
                if not isinstance(copied, Term):  # a forced translation is no unknown word
                    unknown.append(copied)
    if unknown and has_odd_space("".join(unknown)):
        warnings = [*warnings, f"an unknown word has {ODD_SPACE}"]
    return Notes(warnings, word_count, _count_lettered(unknown))


class _HasNotes(Protocol):
    @property
    def notes(self) -> Notes: ...


Result = TypeVar("Result", bound=_HasNotes)


def _warn_if_mostly_unknown(words: int, unknown: int) -> None:
    if words >= _MIN_WORDS_TO_JUDGE and unknown >= _SUSPICIOUS_UNKNOWN_SHARE * words:
        _log.warning(
            f"the model does not know {unknown} of the first {words} words; is the input in its "
            "language, with the case and the tokenisation of its training text?"
        )


def with_notices(results: Iterable[Result], unit: str = "line") -> Iterator[Result]:
    """Yield the results, and log the warnings of each under its number, as in "line 3: ..."."""
    words = unknown = 0
    for number, result in enumerate(results, 1):
        if result.notes.warnings:
            result.notes.log(f"{unit} {number}: ")
        if words < _WORDS_TO_JUDGE:
            words += result.notes.words
            unknown += result.notes.unknown
            if words >= _WORDS_TO_JUDGE:
                _warn_if_mostly_unknown(words, unknown)
        yield result
    if words < _WORDS_TO_JUDGE:
        _warn_if_mostly_unknown(words, unknown)
