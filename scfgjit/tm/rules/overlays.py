"""Makes a line's overlay from the memory, in one call of a kernel.

The kernel finds the nearest pairs of the line and, if it has several sentences, those of each. It
drafts their rules, and the rules of the line's phrases in the learned pairs. It then scores the
drafts, and packs them under the model's numbers.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import KeyTable, intern
from scfgjit.core.recipe import MemoryRecipe
from scfgjit.core.rule_table import RuleColumns, Symbols
from scfgjit.core.structs import Struct, part, record, scratch, vector
from scfgjit.grammar.overlay import NewNames, Overlay
from scfgjit.grammar.store import RulePacker, pack_rules
from scfgjit.lm.carry import Scorer
from scfgjit.lm.entries import LanguageModels
from scfgjit.tm.nearest import NearestSearch, find_nearest, match_words
from scfgjit.tm.rules.drafts import Drafts, end_draft_rows
from scfgjit.tm.rules.features import (
    SHARED_FEATURES,
    FeatureScorer,
    add_features,
)
from scfgjit.tm.rules.from_matches import MatchRuleMaker, add_match_rules
from scfgjit.tm.rules.from_samples import PhraseSampler, add_sampled_rules
from scfgjit.tm.stored import AllPairs, open_pair
from scfgjit.tm.weights import LEARNED_WEIGHTS, MATCH_WEIGHTS

WHOLE_LINE = -1  # in place of a sentence's number
MAX_DRAFTS = 20_000  # a line that has this many gets no more, which bounds its memory


class NearPair(NamedTuple):
    """A pair that is near to a line, or to one of its sentences."""

    pair: int
    closeness: float
    sentence: int


class LineRules(NamedTuple):
    """What the memory has for a line."""

    near_pairs: list[NearPair]
    overlay: Overlay | None
    rule_pairs: np.ndarray  # per rule of the overlay, the pair that it came from


class _Workspace(Struct):
    search = part(NearestSearch)
    drafts = part(Drafts)
    match_maker = part(MatchRuleMaker)
    sampler = part(PhraseSampler)
    scorer = part(FeatureScorer)
    model_words: int  # the size of the model's vocabulary
    borders = vector(np.int32, 1 << 4)  # of the line's sentences, from 0 to its length

    near_pairs = scratch(record(pair="i4", closeness="f4", sentence="i4"), 1 << 6)
    # Numbers the words of the rules that the model lacks. A key is such a word's place among all
    # the words that were learned.
    new_words = part(KeyTable, emptied=True)
    rules = part(RuleColumns, emptied=True)
    packer = part(RulePacker)  # reads `rules`


@kernel
def _draft_from_nearest(space: _Workspace, first: int, end: int, of_learned: bool) -> None:
    """Draft the rules of the nearest pairs of one kind, for the sentences `first` up to `end`."""
    search, maker, borders = space.search, space.match_maker, space.borders
    find_nearest(search, borders[first], borders[end], of_learned)
    for rank in range(len(search.nearest)):
        maker.pair, maker.closeness = search.nearest[rank].pair, search.nearest[rank].closeness
        near = space.near_pairs.new()
        near.pair, near.closeness = maker.pair, maker.closeness
        near.sentence = WHOLE_LINE if end - first == len(borders) - 1 else first
        open_pair(search.pairs, maker.pair, search.pair)
        match_words(search, borders[first], borders[end])
        for sentence in range(first, end):
            add_match_rules(maker, borders[sentence], borders[sentence + 1], end - first == 1)


@kernel
def _overlay_symbol(space: _Workspace, symbol: int) -> int:
    if symbol < space.model_words:
        return symbol
    return space.model_words + intern(space.new_words, symbol - space.model_words)


@kernel
def _pack_drafts(space: _Workspace) -> None:
    drafts, rules = space.drafts, space.rules
    for at in range(len(drafts.source)):
        rules.source.append(_overlay_symbol(space, drafts.source[at]))
    for at in range(len(drafts.target)):
        rules.target.append(_overlay_symbol(space, drafts.target[at]))
    for at in range(len(drafts.links)):
        rules.links.append(drafts.links[at])
    for draft in range(len(drafts.rules) + 1):
        rules.source_starts.append(drafts.source_starts[draft])
        rules.target_starts.append(drafts.target_starts[draft])
        rules.link_starts.append(drafts.link_starts[draft])
        rules.feature_starts.append(len(rules.features))
        if draft < len(drafts.rules):
            rules.label.append(drafts.label)
            add_features(space.scorer, draft, rules)
    pack_rules(space.packer)


@entry
def _make_rules(space: _Workspace) -> None:
    borders = space.borders
    sentence_count = len(borders) - 1
    end_draft_rows(space.drafts)
    for kind in range(2 if len(space.search.pairs.learned.is_current) else 1):  # stored, learned
        _draft_from_nearest(space, 0, sentence_count, kind == 1)
        for sentence in range(sentence_count):
            if len(space.drafts.rules) < MAX_DRAFTS and sentence_count > 1:
                _draft_from_nearest(space, sentence, sentence + 1, kind == 1)
            if len(space.drafts.rules) < MAX_DRAFTS and kind == 1:
                add_sampled_rules(space.sampler, borders[sentence], borders[sentence + 1])
    _pack_drafts(space)


class OverlayMaker:
    """Makes overlays from the pairs of one memory. It serves one thread at a time.

    `new_words` spells the learned words that the model lacks, and grows as `pairs` does.
    """

    def __init__(
        self,
        pairs: AllPairs,
        new_words: Sequence[str],
        recipe: MemoryRecipe,
        symbols: Symbols,
        label_count: int,
        lms: LanguageModels,
    ) -> None:
        self._new_words = new_words
        self._model_words = len(symbols.words)
        self._labels = NewNames(label_count, [])
        self._features = NewNames(len(symbols.features), [*MATCH_WEIGHTS, *LEARNED_WEIGHTS])
        search = NearestSearch(pairs=pairs)
        (label,) = symbols.labels.find_all([recipe.label])
        drafts = Drafts(pairs=pairs, pair=search.pair, label=label)
        scorer = FeatureScorer(
            drafts=drafts,
            lms=Scorer.of(lms),
            shared_features=symbols.features.find_all(SHARED_FEATURES),
            rated_features=symbols.features.find_all(recipe.rates_per_character),
            rates=list(recipe.rates_per_character.values()),
            first_feature=self._features.first,
        )
        rules = RuleColumns()
        self._space = _Workspace(
            search=search,
            drafts=drafts,
            match_maker=MatchRuleMaker(search=search, drafts=drafts),
            sampler=PhraseSampler(search=search, drafts=drafts),
            scorer=scorer,
            model_words=self._model_words,
            rules=rules,
            packer=RulePacker(rows=rules),
        )

    def rules_for(self, words: list[int], borders: list[int], hidden: list[int]) -> LineRules:
        """Return the rules for a line whose sentences have these borders, ignoring some pairs."""
        space = self._space
        space.search.words.assign(words)
        space.search.hidden.assign(hidden)
        space.borders.assign(borders)
        _make_rules(space)
        near_pairs = list(map(NearPair._make, space.near_pairs.array.tolist()))
        rule_pairs = space.drafts.rules.array["pair"].copy()
        if len(rule_pairs) == 0:
            return LineRules(near_pairs, None, rule_pairs)
        names = [self._new_words[word] for word in space.new_words.keys.array.tolist()]
        overlay = Overlay(
            data=space.packer.data.copy(),
            starts=space.packer.starts.copy(),
            source_length=len(space.rules.source),
            unary_rules=[],
            words=NewNames(self._model_words, names),
            labels=self._labels,
            features=self._features,
            has_span_limit=False,
        )
        return LineRules(near_pairs, overlay, rule_pairs)
