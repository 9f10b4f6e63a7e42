"""What the user should hear about the lines of a run, in their order."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from typing import NamedTuple, Protocol, TypeVar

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
