"""Loads a sentence's *overlay*, the rules that apply to it alone, into one thread's workspace.

The overlay's *patterns* (source sides with unlabelled gaps) get a small trie, which is matched
against the input after the model's trie. The trie is a hash table, and a pattern is known by its
slot. Each pattern's rules are sorted best first into a *listing* (listings.py), which is kept with
the thread's other listings. From there on the search cannot tell an overlay's rule from a model's,
except that its number follows the model's last. See also grammar/overlay.py.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from scfgjit.core.jit import entry, kernel
from scfgjit.core.structs import NONE, Struct, part, scratch
from scfgjit.grammar.overlay import Overlay
from scfgjit.grammar.store import get_side, open_rule
from scfgjit.grammar.trie import GAP, Grammar, add_pattern
from scfgjit.search.costs.listings import Ranker, add_listing


class OverlayTrie(Struct):
    """The trie of the current overlay, and the scratch space for building it."""

    trie = part(Grammar, emptied=True)  # only `patterns` is used; empty if there is no overlay
    ranker = part(Ranker)  # makes the listings; `ranker.weighing.overlay` holds the packed rules
    # Per slot of the trie: its pattern's first rule, or NONE.
    first_rule = scratch(np.int32, 1 << 10)
    next_rule = scratch(np.int32, 1 << 8)  # per rule: the next with the same pattern, or NONE
    source = scratch(np.int32, 1 << 6)  # the source side of the rule being added

    def load(self, overlay: Overlay | None, weights: Mapping[str, float]) -> None:
        """Replace the current overlay by another, or by none."""
        if overlay is None:
            self.trie.patterns.resize(0)
            return
        rules = self.ranker.weighing.overlay
        overlay.copy_into(rules.store)
        rules.feature_weights.assign([weights.get(name, 0.0) for name in overlay.features.names])
        _build_trie(self, 2 * overlay.source_length + 2)  # so at most half of the slots are used


@kernel
def _add_rule(loader: OverlayTrie, root: int, rule: int) -> None:
    """Add the rule's pattern to the trie, and put the rule first among those with that pattern."""
    store = loader.ranker.weighing.overlay.store
    _, layout_at, content_at = open_rule(store, rule)  # two cursors; see grammar/store.py
    loader.source.resize(0)
    get_side(store.data, layout_at, content_at, loader.source)
    pattern = root
    for index in range(len(loader.source)):
        symbol = loader.source[index]
        pattern = add_pattern(loader.trie, pattern, GAP if symbol < 0 else symbol)
    loader.next_rule[rule] = loader.first_rule[pattern]
    loader.first_rule[pattern] = rule


@entry
def _build_trie(loader: OverlayTrie, slot_count: int) -> None:
    """Build a trie of `slot_count` slots for the overlay's patterns, and list their rules."""
    ranker, weights = loader.ranker, loader.ranker.weighing.weights
    for _ in range(slot_count):
        free_slot = loader.trie.patterns.new()
        free_slot.key = free_slot.next_symbols = free_slot.listing = 0
        loader.first_rule.append(NONE)
    rule_count = len(ranker.weighing.overlay.store.starts)
    loader.next_rule.resize(rule_count)
    # A table's root is keyed by the table's number. The rules are added in reverse, which leaves
    # each pattern's linked list in ascending order.
    root = add_pattern(loader.trie, NONE, weights.overlay_table)
    for rule in range(rule_count - 1, -1, -1):
        _add_rule(loader, root, rule)
    if len(ranker.listings) == 0:
        ranker.listings.append(0)  # in a trie, a listing that starts at 0 means "no rules"
    for pattern in range(slot_count):
        ranker.rules.resize(0)
        rule = loader.first_rule[pattern]
        while rule != NONE:
            ranker.rules.append(len(weights.grammar.rules.starts) + rule)
            rule = loader.next_rule[rule]
        if len(ranker.rules):
            loader.trie.patterns[pattern].listing = add_listing(ranker)
