"""Consults the translation memory about a raw line, before the line is searched.

A line that has an approved translation becomes one *term*, a phrase whose translation is forced. So
does such a sentence within a longer line. Any other line gets an overlay with the memory's rules.
The `Recollection` stays with the line's results, and names the pairs behind them on demand.
"""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.grammar.overlay import Overlay
from scfgjit.grammar.store import RuleStore
from scfgjit.results.match import Match
from scfgjit.text.raw.pipeline import Pipeline, SourceLine
from scfgjit.text.raw.splitting import spans_of
from scfgjit.text.terms import Term
from scfgjit.tm.contents import Contents
from scfgjit.tm.exact import fitted_target, with_new_placeholders
from scfgjit.tm.rules.overlays import WHOLE_LINE, LineRules

MAX_MATCHES = 5

_NO_WORD = " "  # stands for a term, which no pair can match


class _Recalled(NamedTuple):
    """An approved translation that fits a line or a sentence."""

    pair: int
    translation: str


class Recollection:
    """What the memory has for one line, whose `text` was read as `source`.

    With `hides_own_pairs`, the pairs that have this very text are out of sight, as tuning needs.
    If it is not `is_shown`, the memory works as always, but gives away no pair.
    """

    def __init__(
        self,
        contents: Contents,
        pipeline: Pipeline,
        text: str,
        source: SourceLine,
        hides_own_pairs: bool = False,
        is_shown: bool = True,
    ) -> None:
        self._contents, self._pipeline, self._text, self._source = contents, pipeline, text, source
        self._hides_own_pairs = hides_own_pairs
        self.is_shown = is_shown
        self._exact_pair: int | None = None  # as it was when the line was read

    @functools.cached_property
    def _rules(self) -> LineRules:
        sentences, fold = self._source.positions, self._pipeline.source.caser.fold
        tokens = list(itertools.chain(*sentences))
        if self._source.terms:
            tokens = [_NO_WORD if isinstance(token, Term) else token for token in tokens]
        borders = list(itertools.accumulate(map(len, sentences), initial=0))
        hidden = self._contents.pairs_with_source(self._text) if self._hides_own_pairs else []
        return self._contents.rules_for(list(map(fold, tokens)), borders, hidden)

    def _obeys_terms(self, translation: str, span: range) -> bool:
        """Return whether a translation has all that the glossary or markup forces in a span."""
        forced = [text for first, (_, text) in self._source.terms.items() if first in span]
        if not forced:
            return True
        target = self._pipeline.target

        def spaced(text: str) -> str:
            words = (target.caser.fold(token.text) for token in target.splitter.split(text))
            separator = "" if target.spelling.is_unspaced else " "
            return separator.join(["", *filter(None, words), ""])

        return all(spaced(text) in spaced(translation) for text in forced)

    def _recall_exact(self, text: str, context: str = "") -> _Recalled | None:
        if (pair := self._contents.exact(text, context)) is None:
            return None
        match = self._contents.match(pair)
        return _Recalled(pair, fitted_target(match.source, match.target, text))

    def _recall(self, text: str, span: range, sentence: int) -> _Recalled | None:
        """Return the approved translation of a span of tokens, if it obeys the terms there."""
        recalled = self._recall_exact(text) or self._recall_but_for_placeholders(text, sentence)
        return recalled if recalled and self._obeys_terms(recalled.translation, span) else None

    def approved(self, context: str) -> Match | None:
        """Return the pair that has the line's own text, preferring one with this context."""
        recalled = self._recall_exact(self._text, context)
        whole = range(len(self._source.line.tokens))
        if recalled is None or not self._obeys_terms(recalled.translation, whole):
            return None
        match = self._contents.match(recalled.pair, percent=100)
        return dataclasses.replace(match, target=recalled.translation)

    def _recall_but_for_placeholders(self, text: str, sentence: int) -> _Recalled | None:
        near_pairs = self._rules.near_pairs
        alike = [near.pair for near in near_pairs if near[1:] == (1.0, sentence)]
        for pair in sorted(alike, key=self._contents.precedence, reverse=True):
            match = self._contents.match(pair)
            if target := with_new_placeholders(self._pipeline, match.source, match.target, text):
                return _Recalled(pair, target)
        return None

    def _recall_sentences(self) -> dict[range, _Recalled]:
        """Return the approved translations of the line's sentences, but for those with tags."""
        line = self._source.line
        spans = spans_of(line.tokens)
        recalled = {}
        for number, span in enumerate(line.sentences):
            text = self._text[spans[span.start][0] : spans[span.stop - 1][1]] if span else ""
            has_tags = line.tag_pairs and "<" in text
            if text and not has_tags and (found := self._recall(text, span, number)):
                recalled[span] = found
        return recalled

    def _with_terms(self, recalled: dict[range, _Recalled]) -> SourceLine:
        translations = {span: found.translation for span, found in recalled.items()}
        source = self._pipeline.with_translations(self._source, translations)
        for span, positions in zip(source.line.sentences, source.positions):
            if span in recalled and positions:
                (term,) = positions
                assert isinstance(term, Term)
                lengths = len(term.source), len(term.target)
                term.pair = self._contents.match(recalled[span].pair)
                term.links = self._contents.links(recalled[span].pair, lengths)
        return source

    def prepare(self) -> tuple[SourceLine, Overlay | None]:
        """Return the line with its approved translations in place, and the rules for the rest."""
        source = self._source
        if self._hides_own_pairs:
            return source, self._rules.overlay
        whole = range(len(source.line.tokens))
        self._exact_pair = self._contents.exact(self._text)
        if recalled := self._recall(self._text, whole, WHOLE_LINE):
            return self._with_terms({whole: recalled})._replace(approved=recalled.translation), None
        if len(source.positions) > 1 and (sentences := self._recall_sentences()):
            source = self._with_terms(sentences)
        return source, self._rules.overlay

    def closeness(self) -> float:
        """Return how close the nearest pair is to the line, from 0 to 1."""
        near_pairs = self._rules.near_pairs
        return max(
            (near.closeness for near in near_pairs if near.sentence == WHOLE_LINE), default=0
        )

    def matches(self) -> list[Match]:
        """Return the pairs that are closest to the whole line, the closest first."""
        if not self.is_shown:
            return []
        contents = self._contents
        closeness = {
            near.pair: near.closeness
            for near in self._rules.near_pairs
            if near.sentence == WHOLE_LINE
        }
        exact = self._exact_pair
        if exact is not None:
            closeness[exact] = 1.0

        def percent(pair: int) -> int:
            is_same = closeness[pair] == 1 and contents.has_source(pair, self._text)
            return 100 if is_same else min(round(100 * closeness[pair]), 99)

        def rank(pair: int) -> tuple[object, ...]:
            return pair == exact, percent(pair), contents.precedence(pair)

        best = sorted(closeness, key=rank, reverse=True)[:MAX_MATCHES]
        return [contents.match(pair, percent(pair)) for pair in best]

    def pairs_behind(self, rules: Sequence[int], store: RuleStore) -> list[Match | None]:
        """Return a pair that each rule came from. `store` has the model's rules."""
        of_model = [rule for rule in set(rules) if rule < len(store)]
        origins = self._contents.origins_of(store.take(np.array(of_model, np.int32)))
        pair_of = dict(zip(of_model, origins))
        pairs = (
            pair_of[rule] if rule in pair_of else int(self._rules.rule_pairs[rule - len(store)])
            for rule in rules
        )
        return [None if pair == NONE else self._contents.match(pair) for pair in pairs]
