"""Build a model's rule store and pattern trie from rules that arrive in parts.

`Model.build` feeds a `GrammarBuilder` one part of a rule table at a time, so that a large grammar
is never unpacked in memory as a whole. The packed rules can go straight to a file.

A *pattern* is a source side without the labels of its gaps (nonterminals). The final trie (see
`trie.py`) is a hash table of fixed size, and the number of patterns is known only at the end. So
the patterns are first numbered in a table that can grow, and then moved to their slots in the trie.
"""

from __future__ import annotations

from typing import IO, NamedTuple

import numpy as np

from scfgjit.core.jit import call_in_runs, entry
from scfgjit.core.keys import LOW_HALF, KeyTable, intern, pack_pair
from scfgjit.core.limits import require_room
from scfgjit.core.mapped import mapped_bytes, write_in_small_pages
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.sorting import stable_order
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar.codebook import encode_values
from scfgjit.grammar.rule_layouts import layout_keys
from scfgjit.grammar.store import BLOCK_BITS, CODES, WORD_VALUE_UNIT, RuleStore, pack_table
from scfgjit.grammar.trie import GAP, PATTERN, UNARY, Grammar, add_pattern

_SLOTS_PER_PATTERN = 1.35  # leaves a quarter of the trie's slots free, which keeps probes short
_RULES_PER_BLOCK = 1 << BLOCK_BITS


class RulesByPattern(NamedTuple):
    """A grammar's rules, grouped by their patterns."""

    patterns: np.ndarray  # the trie slot of each pattern that has rules
    rules: Ragged  # per such pattern, the numbers of its rules


class _PatternNumbering(Struct):
    """The provisional trie, which numbers patterns and their prefixes in the order they are met."""

    # A pattern's key is `pack_pair(the number of its prefix, its last symbol)`. The empty pattern
    # of table t has the key ~t.
    trie = part(KeyTable)
    source_starts = vector(np.int64)  # these two hold the source sides of the current part
    source = vector(np.int32)
    rule_patterns = scratch(np.int32)  # per rule of the part, the number of its pattern


class _PatternPlacer(Struct):
    grammar: Grammar
    keys = vector(np.int64)  # per pattern number, its key in the provisional trie
    slots = vector(np.int32)  # the result: per pattern number, its slot in the grammar's trie


@entry
def _number_patterns(numbering: _PatternNumbering, table: int) -> None:
    """Add the current part's patterns to the provisional trie, and note each rule's pattern."""
    root = intern(numbering.trie, ~table)
    for rule in range(len(numbering.source_starts) - 1):
        pattern = root
        for at in range(numbering.source_starts[rule], numbering.source_starts[rule + 1]):
            symbol = numbering.source[at]
            pattern = intern(numbering.trie, pack_pair(pattern, GAP if symbol < 0 else symbol))
        numbering.rule_patterns.append(pattern)


@entry
def _place_patterns(placer: _PatternPlacer, first: int, end: int) -> None:
    """Add the patterns numbered from `first` up to `end` to the grammar's trie."""
    for number in range(first, end):
        key = placer.keys[number]
        prefix, symbol = NONE, ~key  # This holds for the empty pattern of a table.
        if key >= 0:
            # A prefix has a lower number than its pattern, so it has its slot already.
            prefix, symbol = placer.slots[key >> 32], key & LOW_HALF
        placer.slots[number] = add_pattern(placer.grammar, prefix, symbol)


def _fill_trie(grammar: Grammar, keys: np.ndarray) -> np.ndarray:
    """Fill the grammar's trie from the provisional trie's keys, and return each key's slot."""
    placer = _PatternPlacer(grammar=grammar, keys=keys, slots=np.empty(len(keys), np.int32))
    grammar.patterns.bind(np.zeros(int(_SLOTS_PER_PATTERN * len(keys)) + 1, PATTERN))
    call_in_runs(_place_patterns, placer, len(keys))
    return placer.slots.array


def _add_to_histogram(histogram: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the histogram with these values counted too. It gets longer if they need that."""
    counts = np.bincount(values, minlength=len(histogram))
    counts[: len(histogram)] += histogram
    return counts


def _concatenate_and_clear(parts: list[np.ndarray]) -> np.ndarray:
    """Return the parts as one array, and empty the list to free their memory."""
    joined = np.concatenate(parts)
    parts.clear()
    return joined


def _distinct_unary_rules(table: int, rules: RuleTable) -> np.ndarray:
    """Return a `UNARY` record for each pair of labels that a unary rule among `rules` has."""
    is_unary = rules.unary()
    unary = np.empty(is_unary.sum(), UNARY)
    unary["table"] = table
    unary["label"] = rules.label[is_unary]
    unary["child"] = ~rules.first_symbols()[is_unary]
    return np.unique(unary)


class Quantization(NamedTuple):
    """What makes a rule store small. Both parts are chosen on a sample of its rules."""

    codebook: np.ndarray  # the levels to which feature values are rounded; see `codebook.py`
    layouts: RuleTable  # templates that many rules share; see `rule_layouts.py`


class WordFeatures(NamedTuple):
    """Features whose value in any rule is a sum over its target words; see `store.py`."""

    feature_ids: list[int]
    values: np.ndarray  # by word id and feature

    def as_bytes(self) -> np.ndarray:
        """Return the values as `RuleStore.word_values` has them."""
        codes = np.rint(self.values / WORD_VALUE_UNIT).clip(-128, 127).astype(np.int8)
        codes[: COPY + 1] = 0  # glue and pass-through rules write these reserved words
        return np.asarray(codes)


class StoreBuilder:
    """Packs rules part by part into a `RuleStore`, numbering them in the order they arrive.

    With `spill`, the bytes are written to that file, and the store maps them from it.
    """

    def __init__(
        self,
        spill: IO[bytes] | None = None,
        quantization: Quantization | None = None,
        word_features: WordFeatures | None = None,
    ) -> None:
        self.count = 0  # of the rules so far
        self._byte_count = 0
        self._spill = spill
        self._word_features = word_features or WordFeatures([], np.zeros(0))
        self._codebook = quantization.codebook if quantization else np.zeros(0)
        self._quantised_count = len(self._codebook) // CODES
        self._data_parts = [np.zeros(0, np.uint8)]
        self._start_parts = [np.zeros(0, np.uint32)]
        self._block_starts = np.zeros(0, np.int64)
        self._layout_numbering = Numbering()
        self._layout_starts = np.zeros(0, np.int64)
        if quantization:
            layouts = quantization.layouts
            self._layout_numbering.intern(layout_keys(layouts))
            data, self._layout_starts = pack_table(layouts, self._quantised_count)
            self.add_packed(data, np.zeros(0, np.int64))  # Layouts do not count as rules.

    def add(self, rules: RuleTable) -> None:
        layout_numbers = None
        if len(self._layout_starts):
            layout_numbers = self._layout_numbering.find(layout_keys(rules))
        encoded = encode_values(rules, self._codebook)
        self.add_packed(*pack_table(encoded, self._quantised_count, layout_numbers))

    def add_packed(self, data: np.ndarray, starts: np.ndarray) -> None:
        """Append rules that are packed already. `starts` has the offset of each in `data`."""
        new_count = self.count + len(starts)
        require_room("rules", new_count)
        starts = starts + self._byte_count
        # The store keeps one 64-bit offset for each block of rules, and for each rule a 32-bit
        # offset from the start of its block.
        rules_left_in_block = -self.count % _RULES_PER_BLOCK
        new_block_starts = starts[rules_left_in_block::_RULES_PER_BLOCK]
        self._block_starts = np.append(self._block_starts, new_block_starts)
        starts -= self._block_starts[np.arange(self.count, new_count) >> BLOCK_BITS]
        require_room("bytes in one block of rules", int(starts.max(initial=0)))
        self._start_parts.append(starts.astype(np.uint32))
        self._byte_count += len(data)
        self.count = new_count
        if self._spill is None:
            self._data_parts.append(data.copy())
        else:
            write_in_small_pages(self._spill, data.data)

    def finish(self) -> RuleStore:
        """Return the store. The builder cannot be used afterwards."""
        if self._spill and self._byte_count:  # An empty file cannot be mapped.
            data = mapped_bytes(self._spill)
        else:
            data = _concatenate_and_clear(self._data_parts)
        return RuleStore(
            data=data,
            block_starts=self._block_starts,
            starts=_concatenate_and_clear(self._start_parts),
            codebook=self._codebook,
            layout_starts=self._layout_starts,
            word_features=self._word_features.feature_ids,
            word_values=self._word_features.as_bytes(),
        )


class GrammarBuilder:
    """Builds a `Grammar` part by part. It packs the rules into `store`, and indexes them."""

    def __init__(self, store: StoreBuilder) -> None:
        self._store = store
        self._numbering = _PatternNumbering()
        self._pattern_parts = [np.zeros(0, np.int32)]  # per rule, the number of its pattern
        self._unary_parts = [np.zeros(0, UNARY)]
        self._gap_counts = np.zeros(0, np.int64)  # per label, the source-side gaps that have it
        self._scope_counts = np.zeros(0, np.int64)  # see `Grammar.scope_counts`
        self._max_rank = 0  # the most gaps in one rule
        self._label_count = 0  # one more than the highest left-hand side

    def add(self, table: int, rules: RuleTable, is_ordinary: bool) -> None:
        """Add some rules of table number `table`.

        Tables must come in order, and each at least once, even if it is empty. `is_ordinary` says
        that these are translation rules, rather than glue or pass-through rules.
        """
        numbering, source = self._numbering, rules.source.values
        require_room("patterns", len(numbering.trie.keys) + len(source))
        numbering.source_starts.bind(rules.source.starts)
        numbering.source.bind(source)
        numbering.rule_patterns.reserve(len(rules))
        _number_patterns(numbering, table)
        if len(rules) == 0:
            return
        self._pattern_parts.append(numbering.rule_patterns.array.copy())
        self._store.add(rules)
        self._gap_counts = _add_to_histogram(self._gap_counts, ~source[source < 0])
        if is_ordinary:
            self._scope_counts = _add_to_histogram(self._scope_counts, rules.scopes())
        self._max_rank = max(self._max_rank, int(rules.ranks().max()))
        self._label_count = max(self._label_count, int(rules.label.max()) + 1)
        self._unary_parts.append(_distinct_unary_rules(table, rules))

    def finish(self, label_count: int) -> tuple[Grammar, RulesByPattern]:
        """Return the grammar, and its rules grouped by pattern.

        The grammar has no listings (each pattern's rules, best first) yet: `Model.ranked` makes
        them from the groups. `label_count` is the number of labels that have names. Any higher
        label is one that binarization made up.
        """
        unused_labels = max(0, max(label_count, self._label_count) - len(self._gap_counts))
        gap_counts = np.pad(self._gap_counts, (0, unused_labels))
        labels_by_frequency = np.argsort(-gap_counts, kind="stable")
        grammar = Grammar(
            rules=self._store.finish(),
            label_number=np.argsort(labels_by_frequency),  # the inverse permutation
            unary=np.unique(_concatenate_and_clear(self._unary_parts)),
            scope_counts=self._scope_counts,
            max_rank=self._max_rank,
        )
        # The provisional trie is large, so each piece of it is freed as early as possible.
        keys = self._numbering.trie.keys.array
        self._numbering = _PatternNumbering()
        slots = _fill_trie(grammar, keys)
        del keys
        return grammar, self._group_rules(slots)

    def _group_rules(self, slots: np.ndarray) -> RulesByPattern:
        """Group the rules by pattern. `slots` has the trie slot for each pattern number."""
        patterns = _concatenate_and_clear(self._pattern_parts)
        order = stable_order(patterns).astype(np.int32)
        patterns = patterns[order]
        sentinel = np.int32(NONE)  # differs from every pattern, so that both ends are borders
        group_starts = np.flatnonzero(np.diff(patterns, prepend=sentinel, append=sentinel))
        return RulesByPattern(slots[patterns[group_starts[:-1]]], Ragged(group_starts, order))
