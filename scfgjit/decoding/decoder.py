"""The public face of the engine."""

from __future__ import annotations

import types
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.decoding.engine import MAX_K, Engine, Reading, Request
from scfgjit.decoding.notices import with_notices
from scfgjit.jobs.workers import Shared
from scfgjit.model.model import Model
from scfgjit.model.storage import portable
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import Ask, Settings


def _checked(line: object, place: str = "") -> str:
    if not isinstance(line, str):
        raise ScfgjitError(f"a line must be a string, not {type(line).__name__}{place}")
    return line


class Decoder:
    """Translates tokenised lines. Make one with `scfgjit.load`; threads can share it."""

    def __init__(self, model: Model, settings: Settings, reading: Reading | None = None) -> None:
        self._engine, self._request = Engine(model), Request(settings, reading or Reading())

    @property
    def weights(self) -> Mapping[str, float]:
        """The weight of each feature of the model, read-only."""
        model = self._engine.model
        weights = {name: model.recipe.weights.get(name, 0.0) for name in model.feature_names()}
        return types.MappingProxyType(weights)

    def translate(self, line: str) -> Translation:
        """The best translation of a line of blank-separated words."""
        return self.nbest(line, 1)[0]

    def nbest(self, line: str, k: int, distinct: bool = False) -> list[Translation]:
        """The k best derivations, or the best of each of the k best texts; best first."""
        ask = Ask(whole_number("k", k, 1, MAX_K), bool(distinct))
        decoded = self._engine.decode(_checked(line), self._request._replace(ask=ask))
        decoded.notes.log()
        return decoded.translations()

    def translate_all(self, lines: Iterable[str], threads: int = 1) -> Iterator[Translation]:
        """The best translation of each line, lazily and in order. 0 threads is one per core."""
        if isinstance(lines, str):
            raise ScfgjitError("translate_all takes lines, not one string; use translate")
        try:
            numbered = enumerate(lines, 1)
        except TypeError:
            raise ScfgjitError(f"translate_all takes lines, not {type(lines).__name__}") from None
        checked = (_checked(line, f" (input line {number})") for number, line in numbered)
        results = with_notices(self._engine.decode_all(checked, self._request, threads))
        return (decoded.candidates[0].translation() for decoded in results)

    def __reduce__(self) -> tuple[Any, ...]:
        request = self._request
        return _unpickled, (portable(self._engine.model), request.settings, request.reading)


def _unpickled(model: Shared[Model], settings: Settings, reading: Reading) -> Decoder:
    return Decoder(model(), settings, reading)
