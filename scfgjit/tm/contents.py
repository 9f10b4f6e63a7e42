"""What one process knows of a memory: the stored pairs, and the learned ones that it has read.

Learning adds to the contents. Forgetting replaces them by new ones, so the numbers of pairs stay
valid for whoever still holds the old.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.recipe import MemoryRecipe
from scfgjit.core.rule_table import LINK_BITS, RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.core.vocabulary import Lookup
from scfgjit.extraction.shard import Bitext
from scfgjit.formats.pairs.pairs import as_one_line
from scfgjit.lm.entries import LanguageModels
from scfgjit.results.match import Match
from scfgjit.text.raw.joiners import strip_joiners
from scfgjit.text.raw.patterns import JOINED
from scfgjit.tm.exact import LookupKey, lookup_keys, most_frequent_by_key
from scfgjit.tm.learned_file import LearnedRow
from scfgjit.tm.origins import OriginFinder
from scfgjit.tm.packed_pairs import OpenPair
from scfgjit.tm.rules.overlays import LineRules, OverlayMaker
from scfgjit.tm.stored import AllPairs, StoredMemory, read_pair
from scfgjit.tm.stored_texts import text_key
from scfgjit.tm.word_counts import CONTINUES_WORD

_CACHED_PAIRS = 1 << 12


class ModelParts(NamedTuple):
    """What a memory needs of its model."""

    stored: StoredMemory
    recipe: MemoryRecipe
    symbols: Symbols
    label_count: int  # with the labels that binarization has added
    lms: LanguageModels


def shape_of(token: str) -> int:
    """Return a token's number of characters, plus `CONTINUES_WORD` if that applies."""
    continues_word = token.startswith(JOINED) and token[1:2].isalpha()
    return min(len(strip_joiners(token)), CONTINUES_WORD - 1) + CONTINUES_WORD * continues_word


def _links_of(rows: Sequence[LearnedRow], source: Ragged, target: Ragged) -> Ragged:
    """Parse the rows' links. Raise ValueError unless they are sorted and inside their pairs."""
    numbers = " ".join(row.links for row in rows).replace("-", " ").split()
    sources, targets = np.array(numbers, np.int32).reshape(-1, 2).T
    lengths = np.array([row.links.count("-") for row in rows])
    links = Ragged(starts_from_lengths(lengths), sources << LINK_BITS | targets)
    pairs = links.row_numbers()
    is_inside = (sources < source.lengths()[pairs]) & (targets < target.lengths()[pairs])
    if not is_inside.all() or (np.diff(pairs << 32 | links.values) <= 0).any():
        raise ValueError("links")
    return links


class Contents:
    """The pairs of a memory, by their numbers. Threads can share it."""

    def __init__(self, model: ModelParts) -> None:
        self.learned: list[LearnedRow] = []
        # Every token of the learned pairs, with the model's number for it or else a new one.
        self.learned_words: dict[str, int] = {}
        self._new_words: list[str] = []
        self._latest_learned: dict[LookupKey, int] = {}  # an index of `learned`
        self._texts = model.stored.texts
        self._stored_count = len(model.stored.pairs)
        self._model_words = len(model.symbols.words)
        self._pairs = AllPairs(stored=model.stored)
        # `enrich` adds words to a model, which the stored shapes lack.
        added_words = range(len(model.stored.counts.shapes), self._model_words)
        shapes = [shape_of(model.symbols.words.spell(word)) for word in added_words]
        self._pairs.learned.word_shapes.assign(shapes)
        self._stored_pair = functools.lru_cache(_CACHED_PAIRS)(self._texts.pair)
        self._stored_choices = functools.lru_cache(_CACHED_PAIRS)(self._choose_among_stored)

        self._lock = threading.Lock()  # guards the learned index, and the workspaces below
        self._lookup = Lookup(vocabulary=model.symbols.words)
        self._open_pair = OpenPair()
        self._origin_finder = OriginFinder(stored=model.stored)
        self._overlay_maker = OverlayMaker(self._pairs, self._new_words, *model[1:])

    def _numbered(self, sides: list[str]) -> Ragged:
        """Return learned sentences as numbers, which new words get as they come."""
        rows = [side.split("\n") if side else [] for side in sides]
        words, index = self.learned_words, self._pairs.learned
        unseen = [word for word in dict.fromkeys(itertools.chain(*rows)) if word not in words]
        for word, number in zip(unseen, self._lookup.numbers_of(unseen)):
            words[word] = self._model_words + len(self._new_words) if number == NONE else number
            if number == NONE:
                self._new_words.append(word)
                index.word_shapes.append(shape_of(word))
        return Ragged.from_rows([list(map(words.__getitem__, row)) for row in rows])

    def add(self, rows: Sequence[LearnedRow]) -> None:
        """Add learned pairs, whose tokens and links must be those of this model."""
        if not rows:
            return
        with self._lock:
            index = self._pairs.learned
            sources = self._numbered([row.source_tokens for row in rows])
            targets = self._numbered([row.target_tokens for row in rows])
            index.add(Bitext.of(sources, targets, _links_of(rows, sources, targets)))
            for row in rows:
                keys = lookup_keys(row.source, row.context)
                if keys[0] in self._latest_learned:
                    index.is_current[self._latest_learned[keys[0]]] = 0
                index.is_current.append(1)
                self.learned.append(row)
                self._latest_learned.update(dict.fromkeys(keys, len(self.learned) - 1))

    def match(self, number: int, percent: int | None = None) -> Match:
        """Return a pair by its number."""
        is_learned = number >= self._stored_count
        row = self.learned[number - self._stored_count] if is_learned else self._stored_pair(number)
        return Match(row.source, row.target, row.context, row.file, row.line, is_learned, percent)

    def precedence(self, number: int) -> tuple[int, int]:
        """Return a sort key by which the latest correction is highest, then the commonest pair."""
        if number >= self._stored_count:
            return number, 0
        return 0, self._stored_pair(number).occurrences

    def _choose_among_stored(self, key: int) -> dict[LookupKey, int]:
        numbers = self._texts.numbers_with_key(key)
        return most_frequent_by_key(zip(numbers, map(self._stored_pair, numbers)))

    def exact(self, text: str, context: str = "") -> int | None:
        """Return the pair whose translation a text gets, if any has the text as its source."""
        key = text_key(text)
        stored = self._stored_choices(key) if self._texts.numbers_with_key(key) else {}
        if stored or self._latest_learned:
            for lookup_key in lookup_keys(text, context):
                if lookup_key in self._latest_learned:
                    return self._stored_count + self._latest_learned[lookup_key]
                if lookup_key in stored:
                    return stored[lookup_key]
        return None

    def learned_target(self, key: LookupKey) -> str | None:
        """Return the target of the latest learned pair that has a key."""
        index = self._latest_learned.get(key)
        return None if index is None else self.learned[index].target

    def has_source(self, number: int, text: str) -> bool:
        """Return whether a pair's source differs from a text in white space at most."""
        return as_one_line(self.match(number).source) == as_one_line(text)

    def pairs_with_source(self, text: str) -> list[int]:
        """Return the stored pairs that have a text as their source, and its latest learned pair."""
        latest = self._latest_learned.get(lookup_keys(text, "")[-1])
        learned = [] if latest is None else [self._stored_count + latest]
        return self._texts.numbers_with_key(text_key(text)) + learned

    def rules_for(self, tokens: list[str], borders: list[int], hidden: list[int]) -> LineRules:
        """Return the rules for a line of folded tokens, as `OverlayMaker.rules_for` does."""
        with self._lock:
            words = self._lookup.numbers_of(tokens)
            if self.learned:
                words = list(map(self.learned_words.get, tokens, words))
            return self._overlay_maker.rules_for(words, borders, hidden)

    def links(self, number: int, lengths: tuple[int, int]) -> list[tuple[int, int]]:
        """Return a pair's links, or none unless its sides have these numbers of tokens."""
        with self._lock:
            pair = self._open_pair
            read_pair(pair, self._pairs, number)
            if (len(pair.source), len(pair.target)) != lengths:
                return []
            return [divmod(link, 1 << LINK_BITS) for link in pair.links.array.tolist()]

    def origins_of(self, rules: RuleTable) -> list[int]:
        """Return for each rule of the model a stored pair that it came from, or NONE."""
        with self._lock:
            return self._origin_finder.origins_of(rules)
