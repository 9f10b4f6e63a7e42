"""Forced decoding: the best derivation of a given translation, and the sum over all of them.

`search/bilingual/` parses each pair. This module runs it on threads, adds the language models'
scores, and explains the best derivation as the decoder would. The `biparse` command calls it.
"""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.forced.coverage import with_coverage_rules
from scfgjit.decoding.forced.pairs import Pairs, encode_pairs
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import Candidate, ChunkDerivation
from scfgjit.jobs.threads import ordered_map
from scfgjit.model.model import Model
from scfgjit.results.translation import Translation
from scfgjit.search.bilingual.parser import BilingualParser, Outcome
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.search.outcome import FlatDerivation
from scfgjit.text.numbered import Lines
from scfgjit.text.raw.joiners import join_forms


class ForcedResult(NamedTuple):
    """The result for one sentence pair."""

    outcome: Outcome
    seconds: float
    text: str  # the target, as the decoder would print its tokens
    best: Translation | None = None  # None unless the pair was parsed
    inside: float | None = None  # ln of the sum of exp(score) over all derivations
    derivations: float = 0.0  # their count, as a float because it can be astronomical
    is_exact: bool = False  # whether the parser tried every derivation, with no pruning


def force_texts(
    model: Model,
    source: Lines,
    target: Lines,
    coverage: Coverage,
    parsing: ParseLimits,
    threads: int,
) -> Iterator[ForcedResult]:
    """Parse the pairs of a parallel text, with the extra rules of `coverage`."""
    model, pairs = encode_pairs(model, source, target)
    model = with_coverage_rules(model, coverage, pairs.source_words, pairs.target.values)
    return force_all(model, pairs, parsing, threads)


def force_all(
    model: Model, pairs: Pairs, parsing: ParseLimits, threads: int
) -> Iterator[ForcedResult]:
    """Parse each pair, and yield the results lazily and in order."""
    space = model.search_space()
    lexicon = Lexicon(model)
    rule_scores = model.rule_scores()
    explainer = Explainer(model, lexicon)
    per_thread = threading.local()
    join = lexicon.join
    if model.recipe.raw.text_recipe:
        join = functools.partial(
            join_forms, in_dense_text=model.recipe.raw.text_recipe.target.is_unspaced
        )

    def force(number: int) -> ForcedResult:
        if not hasattr(per_thread, "parser"):
            per_thread.parser = BilingualParser(space, rule_scores, parsing)
        parser = per_thread.parser
        started = time.perf_counter()
        words = pairs.source[number]
        # Both sides become word numbers between `<s>` and `</s>`.
        source, target = lexicon.encode(words), pairs.framed_target(number)
        text = join(lexicon.output(target, words))
        outcome = parser.parse(source, target)
        is_exact = parser.is_exact and outcome in (Outcome.PARSED, Outcome.UNPARSED)
        if outcome != Outcome.PARSED:
            return ForcedResult(outcome, time.perf_counter() - started, text, is_exact=is_exact)

        # The language models give every derivation of one text the same score.
        lm_features = explainer.lm_features(target, source).items()
        lm_score = sum(model.recipe.weights.get(name, 0.0) * value for name, value in lm_features)
        best_score, inside, count = parser.totals()
        best = FlatDerivation(best_score + lm_score, parser.best_steps(), target)
        candidate = Candidate(best.score, [ChunkDerivation(words, source, best)], text=text)
        translation = explainer.translation(candidate)
        seconds = time.perf_counter() - started
        return ForcedResult(outcome, seconds, text, translation, inside + lm_score, count, is_exact)

    return ordered_map(force, range(len(pairs.source)), threads)
