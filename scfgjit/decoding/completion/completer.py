"""Finds the best translation of a line that starts with a given prefix.

The sentence in which the prefix ends is searched under it (`search/prefix/`), and the others as
usual. The result is written as any translation is. Its text is then the prefix, just as it was
typed, and what follows the prefix's tokens there.
"""

from __future__ import annotations

import dataclasses

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role
from scfgjit.decoding.completion.typed import Typed, read_tokenised
from scfgjit.decoding.completion.word_index import WordIndex
from scfgjit.decoding.engine import Engine, Request
from scfgjit.decoding.explain.token_spans import token_spans
from scfgjit.decoding.input.line_reader import InputLine
from scfgjit.decoding.input.long_lines import cut_into_chunks
from scfgjit.decoding.joining import join_lists
from scfgjit.decoding.kbest_list import Candidate, Chunk, KBestList
from scfgjit.decoding.line_search import MAX_WORDS, LineSearch
from scfgjit.decoding.output.line_writer import write_texts
from scfgjit.model.storage import blaming_model_file
from scfgjit.search.budget import Signal
from scfgjit.search.outcome import FlatDerivations, TypedPiece
from scfgjit.text.terms import Term, word_borders

MAX_PREFIX_CHARACTERS = 100_000
MAX_PREFIX_TOKENS = 1000  # in its last sentence

_NEVER = Signal()  # the cancellation of a request that has none
_JOINER = "￭"  # starts a token of raw text that follows the one before it without a space


class Completer:
    """Completes translations with one engine. Threads can share it."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        with blaming_model_file(engine.model.path):
            self._index = WordIndex(engine.model, engine.lexicon)

    def complete(self, line: str, prefix: str, request: Request) -> Candidate:
        """Return the best candidate whose text starts with `prefix`."""
        engine = self._engine
        if len(prefix) > MAX_PREFIX_CHARACTERS:
            raise ScfgjitError(f"a prefix may have at most {MAX_PREFIX_CHARACTERS:,} characters")
        options = dataclasses.replace(request.input_options, is_text=True)
        request = Request(request.settings, options, cancellation=request.cancellation)
        engine.model.require_intact()
        source = engine.read(line, options)
        approved = source.raw_source and source.raw_source.approved
        if not prefix or (approved and approved.startswith(prefix)):
            return engine.decode(line, request).candidates[0]
        with blaming_model_file(engine.model.path):
            if source.raw_source:
                return self._complete_raw(line, source, prefix, request)
            return self._complete(source, read_tokenised(prefix, len(source.sentences)), request)[0]

    def _complete_raw(self, text: str, line: InputLine, prefix: str, request: Request) -> Candidate:
        from scfgjit.decoding.completion import raw_typed  # It loads the raw text pipeline.

        pipeline, source = self._engine.lexicon.pipeline, line.raw_source
        assert pipeline and source
        typed = raw_typed.read_raw(pipeline, source, prefix)
        if line.is_approved or _leaves_approved(typed, line.sentences[typed.sentence]):
            options = dataclasses.replace(request.input_options, hides_own_pairs=True)
            return self._complete_raw(text, self._engine.read(text, options), prefix, request)
        line = line._replace(raw_source=source._replace(accelerator=None))
        candidate, whole = self._complete(line, typed, request)
        rest = candidate.text[len(typed.text) :]
        rest = raw_typed.with_missing_marks(source, typed.text, rest, whole)
        return candidate._replace(text=typed.text + rest)

    def _complete(self, line: InputLine, typed: Typed, request: Request) -> tuple[Candidate, str]:
        """Return the completion, and its text as the model would have written all of it."""
        if len(typed.words) + len(typed.stump) > MAX_PREFIX_TOKENS:
            raise ScfgjitError(
                f"a prefix may have at most {MAX_PREFIX_TOKENS:,} tokens in a sentence"
            )
        explainer, cancellation = self._engine.explainer, request.cancellation or _NEVER
        sentences, breaks = list(line.sentences), list(line.line_breaks)
        at = typed.sentence
        if len(sentences[at]) > MAX_WORDS:
            chunks = list(cut_into_chunks(sentences[at], MAX_WORDS))
            sentences[at : at + 1] = chunks
            breaks[at + 1 : at + 1] = [""] * (len(chunks) - 1)
        current = self._search(sentences[at], line, typed, request)
        current.chunks[0].line_breaks = breaks[at]
        before, after = (
            self._search_freely(
                line._replace(sentences=sentences[part], line_breaks=breaks[part]), request
            )
            for part in (slice(at), slice(at + 1, None))
        )
        kbest = join_lists([*before, current, *after], request.output_options, explainer.token_text)
        candidate = write_texts(kbest, line, explainer, False, cancellation)[0]
        earlier = sum(len(explainer.tokens(part)) for part in candidate.derivations[: len(before)])
        rest = typed.rest_of(candidate.text, token_spans(explainer, candidate), earlier)
        return candidate._replace(text=typed.text + rest, token_spans=None), candidate.text

    def _search_freely(self, line: InputLine, request: Request) -> list[KBestList]:
        if not line.sentences:
            return []
        with self._engine.searcher() as searcher:
            search = LineSearch(
                line,
                self._engine.explainer,
                searcher,
                request.output_options,
                request.cancellation or _NEVER,
            )
            return search.run(request.settings).lists

    def _search(
        self, positions: list[str], line: InputLine, typed: Typed, request: Request
    ) -> KBestList:
        """Search a sentence under a prefix. A typed space must be followed by a new word."""
        kbest = self._search_once(positions, line, typed, request, "")
        if kbest is None:
            raise ScfgjitError("the sentence is too hard to complete within the search's limits")
        if line.raw_source and typed.words and typed.tail:
            following = self._engine.explainer.tokens(kbest.derivations(0)[0])[len(typed.words) :]
            # Joined tokens are banned only in a second search, since the ban is slow.
            if following and following[0].startswith(_JOINER):
                return self._search_once(positions, line, typed, request, _JOINER) or kbest
        return kbest

    def _search_once(
        self, positions: list[str], line: InputLine, typed: Typed, request: Request, banned: str
    ) -> KBestList | None:
        engine = self._engine
        sentence = engine.lexicon.encode(positions, line.overlay)
        prefix = self._index.prefix(typed, positions, sentence, banned)
        with engine.searcher() as searcher:
            outcome = searcher.search(
                sentence._replace(prefix=prefix),
                request.settings,
                request.output_options,
                request.cancellation or _NEVER,
            )
        derivations = outcome.derivations
        if derivations is None:
            return None
        if piece := outcome.typed_piece:
            positions = [_typed_term(piece, typed, positions), *positions]
            sentence = engine.lexicon.encode(positions, line.overlay)
            derivations = _with_term_first(
                derivations, piece, engine.space.first_rules(Role.TERMS)[0]
            )
        kbest = KBestList.of_chunk(
            Chunk(positions, sentence, derivations, recollection=line.recollection)
        )
        # The search's score has the costs of edits, and counts a term as one word.
        if sentence.terms:
            weights, features = engine.model.recipe.weights, engine.explainer.features(kbest[0])
            kbest.scores = [sum(weights.get(name, 0.0) * features[name] for name in features)]
        return kbest


def _leaves_approved(typed: Typed, positions: list[str]) -> bool:
    """Return whether a sentence is a term from the memory, and the prefix says something else."""
    term = positions[0] if positions else None
    if not (isinstance(term, Term) and term.pair):
        return False
    start = " ".join([*typed.words, " ".join(typed.stump)])
    return not (" ".join(term.target) + " ").lower().startswith(start.lower())


def _typed_term(piece: TypedPiece, typed: Typed, positions: list[str]) -> Term:
    """Return a typed piece as a term without source words, with links to those that it covers."""
    term = Term("")
    term.source = []
    whole = len(typed.words)
    term.target = (
        typed.words + typed.stump if piece.word_count > whole else typed.words[: piece.word_count]
    )
    borders = word_borders(positions)
    term.links = []
    for span, words in piece.phrases:
        sources = range(borders[span.start], borders[span.stop])
        targets = range(words.start, min(words.stop, len(term.target)))
        if sources:  # The words are taken to keep their order within a phrase.
            term.links += [
                (sources[at * len(sources) // len(targets)], target)
                for at, target in enumerate(targets)
            ]
    return term


def _with_term_first(derivations: FlatDerivations, piece: TypedPiece, rule: int) -> FlatDerivations:
    """Renumber a derivation for an input that has the typed piece at position 1."""
    steps, words = derivations.steps.values.copy(), derivations.words.values.copy()
    # A copied word is stored as ~position, so subtracting 1 moves it to the next position.
    is_typed = words == ~steps["start"][piece.step]
    words[words < 0] -= 1
    words[is_typed] = ~1
    steps["start"] += steps["start"] > 0  # Only `<s>` stays where it is.
    steps["end"] += steps["end"] > 1
    step = steps[piece.step]
    step["rule"], step["start"], step["end"] = rule, 1, 2
    return FlatDerivations(derivations.scores, Ragged.of_row(steps), Ragged.of_row(words))
