"""`Decoder`, the public API for translating.

It pairs an `Engine` with one fixed `Request` (the options for reading, search and output), checks
the user's arguments, logs warnings, and returns the engine's candidates as `Translation` objects.
"""

from __future__ import annotations

import dataclasses
import functools
import os
import types
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.lattice import Lattice
from scfgjit.decoding.engine import MAX_K, Decoded, Engine, InputOptions, Request
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.decoding.learning import learning_memory
from scfgjit.decoding.notices import with_notices
from scfgjit.decoding.rescoring.user_rescorer import UserRescorer
from scfgjit.formats.io.files import PathLike, atomic_write, refuse_to_replace
from scfgjit.jobs.workers import Shared
from scfgjit.model.model import Model
from scfgjit.model.storage import picklable_model
from scfgjit.results.forest import Forest
from scfgjit.results.match import Match
from scfgjit.results.translation import Translation
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.tm.stored_texts import Approved

if TYPE_CHECKING:
    from scfgjit.decoding.completion.completer import Completer
    from scfgjit.results.rules import Rule
    from scfgjit.tm.translation_memory import TranslationMemory


def _require_line(line: object, message_suffix: str = "") -> str | Lattice:
    """Return `line`, or raise unless it is a string or a lattice. The suffix ends the message."""
    if not isinstance(line, str | Lattice):
        raise ScfgjitError(f"a line must be a string, not {type(line).__name__}{message_suffix}")
    return line


class Decoder:
    """Translates lines and lattices. Make one with `scfgjit.load`; threads can share it."""

    def __init__(
        self,
        model: Model,
        settings: SearchSettings,
        reading: InputOptions | None = None,  # `reading` and `ask` are public names
        ask: OutputOptions | None = None,
        rescorers: Sequence[Callable[..., Any]] = (),
    ) -> None:
        self._engine = Engine(model)
        self._rescorers = rescorers
        options = reading or InputOptions(), ask or OutputOptions()
        self._request = Request(settings, *options, rescorers=UserRescorer.all_of(rescorers))

    def _decode(self, line: object, **changes: Any) -> Decoded:
        """Decode a line with some of the output options changed, and log its warnings."""
        request = self._request
        if changes:
            request = request._replace(output_options=request.output_options._replace(**changes))
        decoded = self._engine.decode(_require_line(line), request)
        decoded.notes.log()
        return decoded

    @property
    def weights(self) -> Mapping[str, float]:
        """The weight of each feature of the model, read-only."""
        model = self._engine.model
        weights = {name: model.recipe.weights.get(name, 0.0) for name in model.feature_names()}
        return types.MappingProxyType(
            weights | model.recipe.weights if self._rescorers else weights
        )

    def rules(self, source: str | None = None) -> Iterator[Rule]:
        """Yield the model's translation rules, without its glue.

        With `source`, yield only those whose source side matches somewhere in that text, whatever
        the labels are, within the limits on span and scope. A binarized model may yield some more.
        """
        from scfgjit.decoding.rule_listing import list_rules

        if not isinstance(source, str | None):
            raise ScfgjitError(f"source must be a string, not {type(source).__name__}")
        return list_rules(self._engine.model, source)

    def translate(self, line: str | Lattice) -> Translation:
        """Return the best translation of a line."""
        return self._engine.explainer.translation(self._decode(line).candidates[0])

    def nbest(self, line: str | Lattice, k: int, distinct: bool = False) -> list[Translation]:
        """Return the k best derivations, best first. With `distinct`, no two have the same text."""
        k = whole_number("k", k, 1, MAX_K)
        candidates = self._decode(line, k=k, distinct=bool(distinct)).candidates
        return list(map(self._engine.explainer.translation, candidates))

    def forest(self, line: str | Lattice) -> Forest:
        """Return all the derivations that the beam keeps, with the LM's scores included."""
        forest = self._decode(line, with_forest=True).forest
        assert forest is not None
        return forest

    def translate_all(
        self, lines: Iterable[str | Lattice], threads: int = 1
    ) -> Iterator[Translation]:
        """Yield the best translation of each line, lazily and in order.

        `threads=0` uses a thread for each core.
        """
        if isinstance(lines, str):
            raise ScfgjitError("translate_all takes lines, not one string; use translate")
        try:
            numbered = enumerate(lines, 1)
        except TypeError:
            raise ScfgjitError(f"translate_all takes lines, not {type(lines).__name__}") from None
        checked = (_require_line(line, f" (input line {number})") for number, line in numbered)
        results = with_notices(self._engine.decode_all(checked, self._request, threads))
        return (self._engine.explainer.translation(decoded.candidates[0]) for decoded in results)

    @functools.cached_property
    def _completer(self) -> Completer:
        from scfgjit.decoding.completion.completer import Completer

        return Completer(self._engine)

    def complete(self, line: str, prefix: str) -> Translation:
        """Return the best translation of a line whose text starts with `prefix`, byte for byte.

        Unless the prefix ends in white space, its last word may be half-typed.
        """
        for name, value in (("line", line), ("prefix", prefix)):
            if not isinstance(value, str):
                raise ScfgjitError(f"{name} must be a string, not {type(value).__name__}")
        candidate = self._completer.complete(line, prefix, self._request)
        return self._engine.explainer.translation(candidate)

    def matches(self, line: str) -> list[Match]:
        """Return the pairs of the translation memory that are closest to a line, the closest first.

        The list is empty if none is close, or if the model has no memory.
        """
        return self._engine.matches(_require_line(line), self._request.input_options)

    def _memory(self) -> TranslationMemory:
        """Return the memory for a change to it, or raise an error that says why there is none."""
        memory = learning_memory(self._engine.model, self._engine.memory)
        if not self._request.input_options.uses_tm:
            raise ScfgjitError("the model cannot learn: it was loaded with tm=False")
        self._engine.model.require_intact()
        return memory

    def learn(self, source: str, target: str, context: str = "") -> None:
        """Add a pair to the model's folder. It is stored when this returns, and holds at once.

        `context` is the `msgctxt` of the PO entries that should prefer it to other translations.
        """
        self._memory().learn([Approved(source, target, context)])

    def forget(self, source: str) -> int:
        """Take back all the learned pairs that have this source, and return how many there were."""
        if not isinstance(source, str):
            raise ScfgjitError(f"source must be a string, not {type(source).__name__}")
        from scfgjit.tm.translation_memory import Unwanted  # It loads SQLite.

        return self._memory().forget([Unwanted(source)])

    def translate_document(
        self,
        path: PathLike,
        output: PathLike | None = None,
        *,
        redo_fuzzy: bool = False,
        threads: int = 1,
    ) -> bytes:
        """Translate a file as `scfgjit translate` does, and return the translated file's bytes.

        They are also written to `output`, if that is given. With `redo_fuzzy`, the translations of
        a PO or XLIFF file that await review are replaced too.
        """
        from scfgjit.decoding.documents import DocumentTranslator, read_document

        for name, value in (("path", path), ("output", output or "")):
            if not isinstance(value, str | os.PathLike):
                raise ScfgjitError(f"{name} takes the path of a file, not {type(value).__name__}")
        model = self._engine.model
        if output:
            refuse_to_replace(output, {"model": model.path})
        as_text = dataclasses.replace(self._request.input_options, markup=False, is_text=True)
        request = self._request._replace(input_options=as_text)

        def decode(lines: list[str], options: OutputOptions) -> Iterator[Candidate]:
            options = options._replace(mbr=request.output_options.mbr)
            results = self._engine.decode_all(
                lines, request._replace(output_options=options), threads
            )
            return (decoded.candidates[0] for decoded in with_notices(results, "part"))

        translator = DocumentTranslator(self._engine, as_text, decode, redo_fuzzy)
        translation = translator.translate_file(path, read_document(path, output))
        if output:
            with atomic_write(output) as file:
                file.write(translation)
        return translation

    def __reduce__(self) -> tuple[Any, ...]:
        request = self._request
        model = picklable_model(self._engine.model)
        options = request.settings, request.input_options, request.output_options
        return _unpickled, (model, *options, self._rescorers)


def parts_of(decoder: Decoder) -> tuple[Model, Sequence[Callable[..., Any]]]:
    """Return a decoder's model and its user's rescorers, which are no part of its public face."""
    return decoder._engine.model, decoder._rescorers  # noqa: SLF001


def _unpickled(
    model: Shared[Model],
    settings: SearchSettings,
    input_options: InputOptions,
    output_options: OutputOptions | None = None,
    rescorers: Sequence[Callable[..., Any]] = (),
) -> Decoder:
    """Rebuild a pickled decoder. Pickles refer to this function by its name."""
    return Decoder(model(), settings, input_options, output_options, rescorers)
