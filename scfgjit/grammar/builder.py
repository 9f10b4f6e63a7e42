"""From rules that arrive in parts to their store and their trie. Only the trie needs memory."""

from __future__ import annotations

from typing import IO, NamedTuple

import numpy as np

from scfgjit.core.jit import entry, in_runs
from scfgjit.core.keys import LOW_HALF, KeyTable, intern, pair
from scfgjit.core.limits import require_room
from scfgjit.core.mapped import mapped_bytes, write_in_small_pages
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.sorting import stable_order
from scfgjit.core.structs import NONE, Struct, part, scratch, vector
from scfgjit.grammar.codebook import coded
from scfgjit.grammar.rule_layouts import layout_keys
from scfgjit.grammar.store import BLOCK_BITS, CODES, RuleStore, packed
from scfgjit.grammar.trie import GAP, PATTERN, UNARY, Grammar, add_pattern

_SLOTS_PER_PATTERN = 1.35


class Groups(NamedTuple):
    """The patterns that have rules, and those rules."""

    patterns: np.ndarray
    rules: Ragged


class _Numbering(Struct):
    trie = part(KeyTable)  # the empty pattern of table t has the key ~t
    starts = vector(np.int64)
    source = vector(np.int32)
    numbers = scratch(np.int32)  # per rule


class _Placing(Struct):
    grammar: Grammar
    keys = vector(np.int64)
    slots = vector(np.int32)


@entry
def _number_patterns(numbering: _Numbering, table: int) -> None:
    root = intern(numbering.trie, ~table)
    for rule in range(len(numbering.starts) - 1):
        pattern = root
        for at in range(numbering.starts[rule], numbering.starts[rule + 1]):
            symbol = numbering.source[at]
            pattern = intern(numbering.trie, pair(pattern, GAP if symbol < 0 else symbol))
        numbering.numbers.append(pattern)


@entry
def _place_patterns(placing: _Placing, first: int, end: int) -> None:
    for number in range(first, end):
        key = placing.keys[number]
        parent, symbol = NONE, ~key
        if key >= 0:
            parent, symbol = placing.slots[key >> 32], key & LOW_HALF
        placing.slots[number] = add_pattern(placing.grammar, parent, symbol)


def _plus(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    more = np.bincount(values, minlength=len(counts))
    more[: len(counts)] += counts
    return more


class StoreBuilder:
    """With `spill`, the rules' bytes go to that file and are mapped from it."""

    def __init__(
        self,
        spill: IO[bytes] | None = None,
        codebook: np.ndarray | None = None,
        shapes: RuleTable | None = None,
    ) -> None:
        self._spill, self._codebook = spill, np.zeros(0) if codebook is None else codebook
        self._data, self._starts = [np.zeros(0, np.uint8)], [np.zeros(0, np.uint32)]
        self._block_starts, self._size, self.count = np.zeros(0, np.int64), 0, 0
        self._quantised = len(self._codebook) // CODES
        self._shapes, self._shape_starts = Numbering(), np.zeros(0, np.int64)
        if shapes is not None:
            self._shapes.of(layout_keys(shapes))
            data, self._shape_starts = packed(shapes, self._quantised)
            self.add_packed(data, np.zeros(0, np.int64))

    def add(self, rules: RuleTable) -> None:
        shapes = self._shapes.find(layout_keys(rules)) if len(self._shape_starts) else None
        self.add_packed(*packed(coded(rules, self._codebook), self._quantised, shapes))

    def add_packed(self, data: np.ndarray, starts: np.ndarray) -> None:
        end = self.count + len(starts)
        require_room("rules", end)
        starts = starts + self._size
        firsts = starts[-self.count % (1 << BLOCK_BITS) :: 1 << BLOCK_BITS]
        self._block_starts = np.append(self._block_starts, firsts)
        starts -= self._block_starts[np.arange(self.count, end) >> BLOCK_BITS]
        require_room("bytes in one block of rules", int(starts.max(initial=0)))
        self._starts.append(starts.astype(np.uint32))
        self._size, self.count = self._size + len(data), end
        if self._spill is None:
            self._data.append(data.copy())
        else:
            write_in_small_pages(self._spill, data.data)

    def finish(self) -> RuleStore:
        return RuleStore(
            data=mapped_bytes(self._spill) if self._spill and self._size else _joined(self._data),
            block_starts=self._block_starts,
            starts=_joined(self._starts),
            codebook=self._codebook,
            shapes=self._shape_starts,
        )


class GrammarBuilder:
    def __init__(self, store: StoreBuilder) -> None:
        self._store, self._numbering = store, _Numbering()
        self._patterns, self._unary = [np.zeros(0, np.int32)], [np.zeros(0, UNARY)]
        self._uses = self._scopes = np.zeros(0, np.int64)
        self._max_rank = self._label_count = 0

    def add(self, table: int, rules: RuleTable, is_ordinary: bool) -> None:
        """Tables come in order, each at least once."""
        numbering, source = self._numbering, rules.source.values
        require_room("patterns", len(numbering.trie.keys) + len(source))
        numbering.starts.bind(rules.source.starts)
        numbering.source.bind(source)
        numbering.numbers.reserve(len(rules))
        _number_patterns(numbering, table)
        if len(rules) == 0:
            return
        self._patterns.append(numbering.numbers.array.copy())
        self._store.add(rules)
        self._uses = _plus(self._uses, ~source[source < 0])
        self._scopes = _plus(self._scopes, rules.scopes()) if is_ordinary else self._scopes
        self._max_rank = max(self._max_rank, int(rules.ranks().max()))
        self._label_count = max(self._label_count, int(rules.label.max()) + 1)
        unary = np.empty((is_unary := rules.unary()).sum(), UNARY)
        unary["table"], unary["label"] = table, rules.label[is_unary]
        unary["child"] = ~rules.first_symbols()[is_unary]
        self._unary.append(np.unique(unary))

    def finish(self, label_count: int) -> tuple[Grammar, Groups]:
        """The grammar has no listings yet. Labels past `label_count` are virtual."""
        uses = np.pad(
            self._uses, (0, max(0, max(label_count, self._label_count) - len(self._uses)))
        )
        grammar = Grammar(
            rules=self._store.finish(),
            label_number=np.argsort(np.argsort(-uses, kind="stable")),
            unary=np.unique(_joined(self._unary)),
            scope_counts=self._scopes,
            max_rank=self._max_rank,
        )
        keys, self._numbering = self._numbering.trie.keys.array, _Numbering()
        slots = _placed(grammar, keys)
        del keys
        numbers = _joined(self._patterns)
        order = stable_order(numbers).astype(np.int32)
        numbers = numbers[order]
        starts = np.flatnonzero(np.diff(numbers, prepend=np.int32(NONE), append=np.int32(NONE)))
        return grammar, Groups(slots[numbers[starts[:-1]]], Ragged(starts, order))


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    whole = np.concatenate(parts)
    parts.clear()
    return whole


def _placed(grammar: Grammar, keys: np.ndarray) -> np.ndarray:
    """Fill the grammar's trie, and return each key's slot."""
    placing = _Placing(grammar=grammar, keys=keys, slots=np.empty(len(keys), np.int32))
    grammar.patterns.bind(np.zeros(int(_SLOTS_PER_PATTERN * len(keys)) + 1, PATTERN))
    in_runs(_place_patterns, placing, len(keys))
    return placing.slots.array
