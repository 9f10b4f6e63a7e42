"""The public face of the engine."""

from __future__ import annotations

import types
from collections.abc import Iterable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.lattice import Lattice
from scfgjit.decoding.engine import MAX_K, Decoded, Engine, InputOptions, Request
from scfgjit.decoding.notices import with_notices
from scfgjit.jobs.workers import Shared
from scfgjit.model.model import Model
from scfgjit.model.storage import picklable_model
from scfgjit.results.translation import Translation
from scfgjit.search.searcher import OutputOptions, SearchSettings

if TYPE_CHECKING:
    from scfgjit.results.forest import Forest


def _checked(line: object, place: str = "") -> str | Lattice:
    if not isinstance(line, str | Lattice):
        raise ScfgjitError(f"a line must be a string, not {type(line).__name__}{place}")
    return line


class Decoder:
    """Translates lines and lattices. Make one with `scfgjit.load`; threads can share it."""

    def __init__(
        self,
        model: Model,
        settings: SearchSettings,
        reading: InputOptions | None = None,
        ask: OutputOptions | None = None,
    ) -> None:
        self._engine = Engine(model)
        self._request = Request(settings, reading or InputOptions(), ask or OutputOptions())

    def _decode(self, line: object, **changes: Any) -> Decoded:
        request = self._request
        if changes:
            request = request._replace(output_options=request.output_options._replace(**changes))
        decoded = self._engine.decode(_checked(line), request)
        decoded.notes.log()
        return decoded

    @property
    def weights(self) -> Mapping[str, float]:
        """The weight of each feature of the model, read-only."""
        model = self._engine.model
        weights = {name: model.recipe.weights.get(name, 0.0) for name in model.feature_names()}
        return types.MappingProxyType(weights)

    def translate(self, line: str | Lattice) -> Translation:
        """The best translation of a line."""
        return self._engine.explainer.translation(self._decode(line).candidates[0])

    def nbest(self, line: str | Lattice, k: int, distinct: bool = False) -> list[Translation]:
        """The k best derivations, or the best of each of the k best texts; best first."""
        k = whole_number("k", k, 1, MAX_K)
        candidates = self._decode(line, k=k, distinct=bool(distinct)).candidates
        return list(map(self._engine.explainer.translation, candidates))

    def forest(self, line: str | Lattice) -> Forest:
        """All the derivations that the beam keeps, the LM's scores included."""
        forest = self._decode(line, with_forest=True).forest
        assert forest is not None
        return forest

    def translate_all(
        self, lines: Iterable[str | Lattice], threads: int = 1
    ) -> Iterator[Translation]:
        """The best translation of each line, lazily and in order. 0 threads is one per core."""
        if isinstance(lines, str):
            raise ScfgjitError("translate_all takes lines, not one string; use translate")
        try:
            numbered = enumerate(lines, 1)
        except TypeError:
            raise ScfgjitError(f"translate_all takes lines, not {type(lines).__name__}") from None
        checked = (_checked(line, f" (input line {number})") for number, line in numbered)
        results = with_notices(self._engine.decode_all(checked, self._request, threads))
        return (self._engine.explainer.translation(decoded.candidates[0]) for decoded in results)

    def __reduce__(self) -> tuple[Any, ...]:
        request = self._request
        return _unpickled, (picklable_model(self._engine.model), *request[:3])


def _unpickled(
    model: Shared[Model],
    settings: SearchSettings,
    reading: InputOptions,
    ask: OutputOptions | None = None,
) -> Decoder:
    return Decoder(model(), settings, reading, ask)
