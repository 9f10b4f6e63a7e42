"""The state that all routes share (`Service`), and the translating for one request (`Job`).

Routes run on the event loop, which must never search. A job therefore hands each search to the
threads of `pool.py`, and the parsing of a document to a separate set of parser threads.

A "request" here is a client's HTTP request. The options that the decoder takes for one search are
an `EngineRequest`.
"""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import functools
import hmac
import os
import secrets
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.documents import DocumentTranslator
from scfgjit.decoding.engine import Decoded, InputOptions
from scfgjit.decoding.engine import Request as EngineRequest
from scfgjit.decoding.kbest_list import Candidate, KBestList
from scfgjit.search.budget import Signal
from scfgjit.search.fallbacks import NARROW_BEAM
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.serving.downloads import Downloads
from scfgjit.serving.limits import Limits, Refusal
from scfgjit.serving.pairs import LanguagePair, LanguagePairs
from scfgjit.serving.pool import Pool
from scfgjit.serving.workbench.corrections import as_term
from scfgjit.text.memo import clear_memos
from scfgjit.tm.translation_memory import TranslationMemory

Result = TypeVar("Result")

# The tokeniser and the vocabulary lookup cache every word that they see. To bound that memory, and
# to keep no user's words for long, the caches are emptied after this many characters of input, and
# whenever the server is idle.
_CHARACTERS_BETWEEN_CLEARINGS = 1 << 15
_SMALL_DOCUMENT_BYTES = 50_000


@dataclass
class Job:
    """Translates for one HTTP request, with that request's model, glossary, beam and deadline."""

    service: Service
    language_pair: LanguagePair  # with its loaded model
    terms: Mapping[str, str] = field(default_factory=dict)  # the request's glossary
    beam: int | None = None  # None means the server's beam
    deadline: float | None = None  # on the event loop's clock
    shows_tm: bool = False  # whether the client may see the pairs of the translation memory
    corrections: Mapping[str, str] = field(default_factory=dict)  # they override `terms`
    is_narrowed: bool = False  # set when a search misses the deadline and gets a narrow beam

    @functools.cached_property
    def _input_options(self) -> InputOptions:
        """The options for reading plain text. The request's glossary overrides the server's."""
        glossary = self.language_pair.glossary
        lexicon = self.language_pair.engine.lexicon
        terms = dict(self.terms)
        for phrase, translation in self.corrections.items():
            terms[phrase] = as_term(lexicon.pipeline, phrase, translation)
        if terms:
            glossary = glossary.extended(terms) if glossary else lexicon.glossary(terms)
        return InputOptions(
            markup=False, glossary=glossary or {}, is_text=True, shows_tm=self.shows_tm
        )

    async def _run_with_beam(self, search: Callable[[EngineRequest], Result], beam: int) -> Result:
        settings = dataclasses.replace(self.service.settings, beam=beam)

        def run(signal: Signal) -> Result:
            return search(EngineRequest(settings, self._input_options, cancellation=signal))

        return await self.service.pool.run(run)

    async def run(self, search: Callable[[EngineRequest], Result]) -> Result:
        """Call `search` with this job's `EngineRequest` on a thread, and return its result.

        At the deadline the search is stopped, and done again with a narrow beam and no deadline.
        """
        beam = self.beam or self.service.settings.beam_for(self.language_pair.engine.space.recipe)
        if self.deadline is None or 0 < beam <= NARROW_BEAM:  # a beam of 0 is unlimited
            return await self._run_with_beam(search, beam)
        if self.deadline > asyncio.get_running_loop().time():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self.deadline):
                    return await self._run_with_beam(search, beam)
        self.is_narrowed = True
        return await self._run_with_beam(search, NARROW_BEAM)

    def decode(
        self, text: str, engine_request: EngineRequest, output_options: OutputOptions
    ) -> Decoded:
        """Decode one text on the calling thread. This is for the functions that `run` calls."""
        self.service.note_text(text)
        if self.is_narrowed:  # no time is left to widen the search for a full k-best list
            output_options = output_options._replace(min_k=1)
        return self.language_pair.engine.decode(
            text, engine_request._replace(output_options=output_options)
        )

    async def decode_all(self, texts: Sequence[str], options: OutputOptions) -> list[KBestList]:
        """Return the k-best list of each text."""

        def kbest(text: str, engine_request: EngineRequest) -> KBestList:
            return self.decode(text, engine_request, options).candidates

        pool = self.service.pool
        return await pool.map(lambda text: self.run(functools.partial(kbest, text)), texts)

    async def kbest_lists(self, texts: Sequence[str], k: int = 1) -> list[list[str]]:
        """Return the k best distinct translations of each text."""
        lists = await self.decode_all(texts, OutputOptions(k=k, distinct=k > 1))
        return [[output.text for output in kbest.outputs] for kbest in lists]

    async def with_document_translator(
        self, use: Callable[[DocumentTranslator], Result], size: int
    ) -> Result:
        """Call `use` with a document translator on a parser thread, and return its result.

        That thread only parses the document and puts the translations back into it. It hands the
        document's lines back to the event loop, where they take their turns in the pool like any
        other texts, and waits for them. `size` is that of the document, in bytes.
        """
        loop = asyncio.get_running_loop()
        # Cancelling this coroutine cannot stop the parser thread, so this event stops its searches.
        abandoned = asyncio.Event()

        async def translate_unless_abandoned(
            lines: list[str], options: OutputOptions
        ) -> list[KBestList]:
            translating = asyncio.create_task(self.decode_all(lines, options))
            watching = asyncio.create_task(abandoned.wait())
            watching.add_done_callback(lambda _: translating.cancel())
            translating.add_done_callback(lambda _: watching.cancel())
            return await translating

        turn = self.service.parsing_turns[size > _SMALL_DOCUMENT_BYTES]

        def decode(lines: list[str], options: OutputOptions) -> list[Candidate]:
            future = asyncio.run_coroutine_threadsafe(
                translate_unless_abandoned(lines, options), loop
            )
            turn.release()
            try:
                return [kbest[0] for kbest in future.result()]
            finally:
                turn.acquire()

        def parse() -> Result:
            engine = self.language_pair.engine
            max_unpacked_bytes = self.service.limits.unpacked_bytes
            with turn:
                if abandoned.is_set():
                    raise Refusal("The client has left")
                return use(
                    DocumentTranslator(
                        engine, self._input_options, decode, False, max_unpacked_bytes
                    )
                )

        try:
            return await loop.run_in_executor(self.service.parser_threads, parse)
        finally:
            abandoned.set()


class Service:
    """A server's models, settings, threads and queue. With no API `keys`, it is open to all."""

    def __init__(
        self,
        pairs: LanguagePairs,
        settings: SearchSettings,
        limits: Limits,
        cores: int,
        keys: Sequence[str] = (),
        learns: bool = False,
        shows_memory: bool = False,
    ) -> None:
        self.pairs = pairs
        self.settings = settings
        self.limits = limits
        self.keys = keys
        self.learns = learns  # whether trusted clients may teach the models; see `access.py`
        self.shows_memory = shows_memory  # whether all clients may see the pairs of the memories
        # Changes to a memory wait for the disk, and must run only once, so they avoid the pool.
        self._memory_thread = ThreadPoolExecutor(1)
        self.pool = Pool(cores)
        self.downloads = Downloads()
        # These threads mostly wait for the pool, so every request in the queue may have one.
        self.parser_threads = ThreadPoolExecutor(limits.queue)
        # Parsing holds the GIL, and many threads that want it would starve the event loop. So one
        # small document and one large one are parsed at a time.
        self.parsing_turns = threading.Lock(), threading.Lock()
        self.open_requests = 0  # accepted and not yet answered
        self.is_closing = False
        self.instance = secrets.token_hex(8)  # by which a page notices a restart
        self._characters_since_clearing = 0

    def require_key(self, key: object) -> None:
        """Refuse the request if the server has API keys and `key` is none of them."""
        if not self.keys:
            return
        if not key:
            raise Refusal("Please contact the server operator to get an API key")
        offered = str(key).encode(errors="replace")
        if not any(hmac.compare_digest(offered, os.fsencode(valid)) for valid in self.keys):
            raise Refusal("Invalid API key", 403)

    async def change_memory(
        self, pair: LanguagePair, change: Callable[[TranslationMemory], Result]
    ) -> Result:
        """Call `change` with a model's translation memory on a thread, and return its result."""
        memory = pair.engine.memory
        if memory is None or not pair.can_learn:
            raise Refusal(f"The model from {pair.source} to {pair.target} cannot learn", 403)
        return await asyncio.get_running_loop().run_in_executor(self._memory_thread, change, memory)

    def require_open(self) -> None:
        """Refuse the request if the server is shutting down, or has lost a model."""
        if self.is_closing:
            raise Refusal("The server is shutting down", 503)
        self.require_models()

    def require_models(self) -> None:
        """Refuse the request if a model's file was overwritten, as reading it could then crash."""
        for pair in self.pairs.all:
            try:
                pair.engine.model.require_intact()
            except ScfgjitError:
                cause = "was overwritten while in use; the server must be restarted"
                raise Refusal(
                    f"The model from {pair.source} to {pair.target} {cause}", 503
                ) from None

    def require_room(self) -> None:
        """Refuse the request if the server is shutting down or its queue is full."""
        self.require_open()
        if self.open_requests >= self.limits.queue:
            raise Refusal(f"Slowdown: the queue is full ({self.limits.queue} requests)", 429)

    @contextlib.contextmanager
    def place_in_queue(self) -> Iterator[None]:
        """Count a request as open while the block runs, or refuse it if there is no room."""
        self.require_room()
        self.open_requests += 1
        try:
            yield
        finally:
            self.open_requests -= 1
            if not self.open_requests:
                self._clear_word_caches()

    def note_text(self, text: str) -> None:
        """Count a text that is about to be translated towards the next clearing of the caches."""
        self._characters_since_clearing += len(text)
        if self._characters_since_clearing > _CHARACTERS_BETWEEN_CLEARINGS:
            self._clear_word_caches()

    def _clear_word_caches(self) -> None:
        self._characters_since_clearing = 0
        for pair in self.pairs.all:
            pair.engine.lexicon.clear_caches()
        clear_memos()
