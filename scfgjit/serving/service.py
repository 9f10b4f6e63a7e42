"""What the routes share: the models, the threads, and the count of requests under way."""

from __future__ import annotations

import asyncio
import contextlib
import dataclasses
import functools
import hmac
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

from scfgjit.decoding.documents import DocumentTranslator
from scfgjit.decoding.engine import Decoded, InputOptions, Request
from scfgjit.search.budget import Signal
from scfgjit.search.fallbacks import NARROW
from scfgjit.search.searcher import OutputOptions, SearchSettings
from scfgjit.serving.downloads import Downloads
from scfgjit.serving.limits import Limits, Refusal
from scfgjit.serving.pairs import Pair, Pairs
from scfgjit.serving.pool import Pool
from scfgjit.text.memo import clear_memos

Result = TypeVar("Result")

_FORGET_AFTER = 1 << 15  # characters; and whenever nothing is under way


@dataclass
class Job:
    """One request's way to translate."""

    service: Service
    pair: Pair
    terms: Mapping[str, str] = field(default_factory=dict)
    beam: int | None = None
    deadline: float | None = None  # on the event loop's clock
    is_narrowed: bool = False

    @functools.cached_property
    def _reading(self) -> InputOptions:
        glossary = self.pair.glossary
        if self.terms:
            add = glossary.extended if glossary else self.pair.engine.lexicon.glossary
            glossary = add(self.terms)
        return InputOptions(markup=False, glossary=glossary or {}, is_text=True)

    async def _with_beam(self, work: Callable[[Request], Result], beam: int) -> Result:
        settings = dataclasses.replace(self.service.settings, beam=beam)

        def run(signal: Signal) -> Result:
            return work(Request(settings, self._reading, cancellation=signal))

        return await self.service.pool.run(run)

    async def run(self, work: Callable[[Request], Result]) -> Result:
        """In a thread. Past the deadline it is stopped, and done again with a narrow beam."""
        beam = self.beam or self.service.settings.beam_for(self.pair.engine.model.recipe)
        if self.deadline is None or 0 < beam <= NARROW:
            return await self._with_beam(work, beam)
        if self.deadline > asyncio.get_running_loop().time():
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(self.deadline):
                    return await self._with_beam(work, beam)
        self.is_narrowed = True
        return await self._with_beam(work, NARROW)

    def decode(self, text: str, request: Request, ask: OutputOptions) -> Decoded:
        self.service.note_text(text)
        if self.is_narrowed:
            ask = ask._replace(may_be_short=True)
        return self.pair.engine.decode(text, request._replace(output_options=ask))

    async def lists(self, texts: Sequence[str], k: int = 1) -> list[list[str]]:
        """The k best distinct translations of each."""

        def best(text: str, request: Request) -> list[str]:
            return [
                own.text for own in self.decode(text, request, OutputOptions(k, k > 1)).candidates
            ]

        pool = self.service.pool
        return await pool.each(lambda text: self.run(functools.partial(best, text)), texts)

    async def with_documents(self, work: Callable[[DocumentTranslator], Result]) -> Result:
        """A thread parses, and hands the lines back to take their turns like any others."""
        loop, has_left = asyncio.get_running_loop(), asyncio.Event()

        async def unless_left(lines: list[str]) -> list[list[str]]:
            task, leaving = (
                asyncio.create_task(self.lists(lines)),
                asyncio.create_task(has_left.wait()),
            )
            leaving.add_done_callback(lambda _: task.cancel())
            task.add_done_callback(lambda _: leaving.cancel())
            return await task

        def translate(lines: list[str]) -> list[str]:
            lists = asyncio.run_coroutine_threadsafe(unless_left(lines), loop).result()
            return [own[0] for own in lists]

        translator = DocumentTranslator(self.pair.engine.model.recipe, translate)
        try:
            return await loop.run_in_executor(self.service.parsers, work, translator)
        finally:
            has_left.set()


class Service:
    def __init__(
        self,
        pairs: Pairs,
        settings: SearchSettings,
        limits: Limits,
        cores: int,
        keys: Sequence[str] = (),
    ) -> None:
        self.pairs, self.settings, self.limits, self.keys = pairs, settings, limits, keys
        self.pool, self.downloads = Pool(cores), Downloads()
        self.parsers = ThreadPoolExecutor(limits.queue)  # they mostly wait
        self.under_way = self._characters = 0
        self.is_closing = False

    def require_key(self, key: object) -> None:
        if self.keys and not key:
            raise Refusal("Please contact the server operator to get an API key")
        given = str(key).encode(errors="replace")
        if self.keys and not any(hmac.compare_digest(given, os.fsencode(own)) for own in self.keys):
            raise Refusal("Invalid API key", 403)

    def require_open(self) -> None:
        if self.is_closing:
            raise Refusal("The server is shutting down", 503)

    def require_room(self) -> None:
        self.require_open()
        if self.under_way >= self.limits.queue:
            raise Refusal(f"Slowdown: the queue is full ({self.limits.queue} requests)", 429)

    @contextlib.contextmanager
    def accepted(self) -> Iterator[None]:
        self.require_room()
        self.under_way += 1
        try:
            yield
        finally:
            self.under_way -= 1
            if not self.under_way:
                self._forget()

    def note_text(self, text: str) -> None:
        self._characters += len(text)
        if self._characters > _FORGET_AFTER:
            self._forget()

    def _forget(self) -> None:
        self._characters = 0
        for pair in self.pairs.all:
            pair.engine.lexicon.forget()
        clear_memos()
