"""Forced decoding: the best derivation of a given translation, and the sum over all of them."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Iterator
from typing import NamedTuple

from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.forced.pairs import Pairs
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import Candidate, ChunkDerivation
from scfgjit.jobs.threads import ordered_map
from scfgjit.model.model import Model
from scfgjit.results.translation import Translation
from scfgjit.search.bilingual.parser import Outcome, Parser
from scfgjit.search.bilingual.settings import Parsing
from scfgjit.search.searcher import FlatDerivation


class Forced(NamedTuple):
    outcome: Outcome
    seconds: float
    text: str
    best: Translation | None = None
    inside: float | None = None  # ln of the sum of exp(score) over all derivations
    derivations: float = 0.0
    is_exact: bool = False


def force_all(model: Model, pairs: Pairs, parsing: Parsing, threads: int) -> Iterator[Forced]:
    space, lexicon, own = model.search_space(), Lexicon(model), threading.local()
    scores, explainer = model.rule_scores(), Explainer(model, lexicon)
    join = lexicon.join
    if model.recipe.text:
        from scfgjit.text.raw.joiners import as_spelled

        join = functools.partial(as_spelled, in_dense_text=model.recipe.text.target.is_dense)

    def force(number: int) -> Forced:
        if not hasattr(own, "parser"):
            own.parser = Parser(space, scores, parsing)
        started, words = time.perf_counter(), pairs.source[number]
        source, target = lexicon.encode(words), pairs.framed_target(number)
        text = join(lexicon.output(target, words))
        outcome = own.parser.parse(source, target)
        is_exact = own.parser.is_exact and outcome <= Outcome.UNPARSED
        if outcome != Outcome.PARSED:
            return Forced(outcome, time.perf_counter() - started, text, is_exact=is_exact)
        # The language models give every derivation of one text the same score.
        features = explainer.lm_features(target, source).items()
        shared = sum(model.recipe.weights.get(name, 0.0) * value for name, value in features)
        best, inside, derivations = own.parser.totals()
        found = FlatDerivation(best + shared, own.parser.best_steps(), target)
        candidate = Candidate(found.score, [ChunkDerivation(words, source, found)], text=text)
        translation = explainer.translation(candidate)
        seconds = time.perf_counter() - started
        return Forced(outcome, seconds, text, translation, inside + shared, derivations, is_exact)

    return ordered_map(force, range(len(pairs.source)), threads)
