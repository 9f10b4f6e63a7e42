"""Overlays: small sets of rules that hold for one sentence, beside those of a frozen model.

A model is shared by threads and never grows, so an overlay continues its numbering instead. The
overlay's first rule gets the number after the model's last rule. Words, labels and features that
the model lacks are numbered in the same way. The search treats these rules as one more table, which
has the limits and penalties of the model's first table of ordinary rules.

`OverlayBuilder` makes an `Overlay` from any rule table, in time that depends on that table alone.
The result is plain data, which stays with its sentence during the search and when the results are
read out.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.keys import KeyTable, find, intern
from scfgjit.core.limits import require_room
from scfgjit.core.recipe import Recipe, Role, Table
from scfgjit.core.rule_table import RuleColumns, Symbols
from scfgjit.core.structs import NONE, Struct, Vector, growing, part, record, scratch
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.grammar.store import BLOCK_BITS, RulePacker, RuleStore, pack_rules
from scfgjit.grammar.trie import Grammar

_LINE_FEED = ord("\n")


class NewNames(NamedTuple):
    """The words, labels or features of an overlay that its model lacks."""

    first: int  # the number of the first name; all lower numbers are the model's
    names: list[str]

    @property
    def end(self) -> int:
        """The number after that of the last name."""
        return self.first + len(self.names)

    def spell(self, number: int) -> str:
        return self.names[number - self.first]


@dataclasses.dataclass(frozen=True, eq=False)
class Overlay:
    """Rules for one sentence, numbered to fit one model."""

    data: np.ndarray  # the rules' bytes, packed as in a `RuleStore`
    starts: np.ndarray  # per rule, where its bytes start
    source_length: int  # the symbols in all source sides, which bounds the size of their trie
    unary_rules: list[tuple[int, int]]  # of each, the left-hand side and the gap's label
    words: NewNames
    labels: NewNames
    features: NewNames
    has_span_limit: bool = True  # the rules of a translation memory may cover a whole sentence

    def copy_into(self, store: RuleStore) -> RuleStore:
        """Make `store` hold these rules, numbered from 0, and return it."""
        store.data.assign(self.data)
        store.starts.assign(self.starts)
        # A store adds a block's offset to each rule's. These `starts` are complete, so all are 0.
        store.block_starts.assign([0] * (1 + (len(self.starts) >> BLOCK_BITS)))
        return store


def overlay_table(recipe: Recipe) -> Table:
    """Return the table whose limits, penalties and feature names apply to an overlay's rules."""
    return next((table for table in recipe.tables if table.role == Role.RULES), Table(Role.RULES))


def with_overlay_table(recipe: Recipe) -> Recipe:
    """Return the model's recipe (configuration) with one more table at the end, for overlays."""
    return dataclasses.replace(recipe, tables=[*recipe.tables, overlay_table(recipe)])


class _Renumbering(Struct):
    """Maps words, labels or features from their numbers in a rule table to those in the model."""

    table_names: Vocabulary
    model_names: Vocabulary
    first_new: int  # the number for the first name that the model lacks
    new_numbers = part(KeyTable)  # the table's numbers of the names that the model lacks
    new_spellings = growing(np.uint8, 1 << 10)  # of those names, each followed by a line feed

    def forget(self) -> None:
        """Drop the new names of the previous overlay."""
        if len(self.new_spellings):
            for kept in (self.new_spellings, self.new_numbers.keys, self.new_numbers.slots):
                kept.resize(0)

    def new_names(self) -> NewNames:
        if len(self.new_spellings) == 0:
            return NewNames(self.first_new, [])
        text = str(self.new_spellings.array.data, "utf-8", "replace")
        return NewNames(self.first_new, text.split("\n")[:-1])


class _OverlayPacker(Struct):
    rules: RuleColumns  # the input, with words, labels and features not yet renumbered
    words = part(_Renumbering)
    labels = part(_Renumbering)
    features = part(_Renumbering)
    renumbered = part(RuleColumns, emptied=True)
    packer = part(RulePacker)  # reads `renumbered`
    unary_rules = scratch(record(label="i4", child="i4"))


@kernel
def _model_number(renumbering: _Renumbering, number: int) -> int:
    """Return the model's number for a name of the table, or else the next new one."""
    # Both vocabularies key a name by the hash of its spelling, so no string is compared.
    known = find(renumbering.model_names.table, renumbering.table_names.table.keys[number])
    if known != NONE:
        return known
    if find(renumbering.new_numbers, number) == NONE:
        names = renumbering.table_names
        for index in range(names.ends[number - 1] if number else 0, names.ends[number]):
            renumbering.new_spellings.append(names.spellings[index])
        renumbering.new_spellings.append(_LINE_FEED)
    return renumbering.first_new + intern(renumbering.new_numbers, number)


@kernel
def _copy(source: Vector, destination: Vector) -> None:
    for index in range(len(source)):
        destination.append(source[index])


@entry
def _renumber_and_pack(packer: _OverlayPacker, first_byte: int) -> None:
    """Pack `packer.rules` under the model's numbers, for bytes that will start at `first_byte`."""
    rules, renumbered = packer.rules, packer.renumbered
    for index in range(len(rules.source)):
        symbol = rules.source[index]
        if symbol < 0:  # a gap, stored as ~label
            renumbered.source.append(~_model_number(packer.labels, ~symbol))
        else:
            renumbered.source.append(_model_number(packer.words, symbol))
    for index in range(len(rules.target)):
        symbol = rules.target[index]  # a gap on this side is an index, not a label
        renumbered.target.append(symbol if symbol < 0 else _model_number(packer.words, symbol))
    for index in range(len(rules.features)):
        renumbered.features.append(_model_number(packer.features, rules.features[index]))
    for rule in range(len(rules.label)):
        renumbered.label.append(_model_number(packer.labels, rules.label[rule]))
        first = rules.source_starts[rule]
        if rules.source_starts[rule + 1] == first + 1 and rules.source[first] < 0:
            unary = packer.unary_rules.new()
            unary.label, unary.child = renumbered.label[rule], ~renumbered.source[first]
    _copy(rules.source_starts, renumbered.source_starts)
    _copy(rules.target_starts, renumbered.target_starts)
    _copy(rules.feature_starts, renumbered.feature_starts)
    _copy(rules.values, renumbered.values)
    _copy(rules.link_starts, renumbered.link_starts)
    _copy(rules.links, renumbered.links)
    pack_rules(packer.packer)
    for rule in range(len(rules.label)):
        packer.packer.starts[rule] += first_byte


class OverlayBuilder:
    """Makes overlays for one model, in buffers that it reuses. It serves one thread at a time.

    The caller numbers the words, labels and features of its rules with the vocabularies in
    `self.symbols`, and then passes those rules to `build`.
    """

    def __init__(self, model_symbols: Symbols, grammar: Grammar) -> None:
        self.symbols = Symbols()
        self._model_rules = len(grammar.rules)

        def renumbering(kind: str, first_new: int) -> _Renumbering:
            return _Renumbering(
                table_names=getattr(self.symbols, kind),
                model_names=getattr(model_symbols, kind),
                first_new=first_new,
            )

        renumbered = RuleColumns()
        self._packer = _OverlayPacker(
            words=renumbering("words", len(model_symbols.words)),
            # Binarization adds labels that have numbers but no names, so count the grammar's.
            labels=renumbering("labels", len(grammar.label_number)),
            features=renumbering("features", len(model_symbols.features)),
            renumbered=renumbered,
            packer=RulePacker(rows=renumbered),
        )

    def build(self, parts: Iterable[RuleColumns]) -> Overlay:
        """Return the overlay of the rules in all these parts. Earlier overlays have no effect."""
        packer, packed = self._packer, self._packer.packer
        renumberings = packer.words, packer.labels, packer.features
        for renumbering in renumberings:
            renumbering.forget()
        data, starts = bytearray(), bytearray()  # they grow without a copy for each part
        source_length, unary_rules = 0, []
        for rules in parts:
            packer.rules = rules
            _renumber_and_pack(packer, len(data))
            data += packed.data.array.data
            starts += packed.starts.array.data
            source_length += len(rules.source)
            if len(packer.unary_rules):
                unary_rules += packer.unary_rules.array.tolist()
        rule_starts = np.frombuffer(starts, np.int64)
        require_room("rules", self._model_rules + len(rule_starts))
        require_room("bytes in one block of rules", len(data))
        return Overlay(
            np.frombuffer(data, np.uint8),
            rule_starts,
            source_length,
            unary_rules,
            packer.words.new_names(),
            packer.labels.new_names(),
            packer.features.new_names(),
        )
