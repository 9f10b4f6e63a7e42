"""Which pieces of cut rules the search needs, and what each virtual nonterminal may hope for."""

from __future__ import annotations

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.grammar.trie import COMPETES, NEEDED, Grammar


def needed_pieces(
    grammar: Grammar, kept: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`Grammar.need` and `label_outlook`, from the whole rules that the limits keep."""
    origin, rules = grammar.origin.array, grammar.rules.whole()
    is_kept = np.zeros(len(rules), bool)
    is_kept[kept] = True
    is_virtual = origin == NONE
    tops = np.flatnonzero(~is_kept & ~is_virtual & is_kept[origin])
    rule_of = np.full(len(grammar.label_number), NONE)
    rule_of[rules.label[is_virtual]] = np.flatnonzero(is_virtual)

    outlook = np.where(rule_of == NONE, np.inf, -np.inf)
    parents, hopes = tops, scores[origin[tops]]
    while len(parents):
        source = rules.source.take(parents)
        is_gap = source.values < 0
        raised = outlook.copy()
        np.maximum.at(raised, ~source.values[is_gap], hopes[source.row_numbers()[is_gap]])
        changed = np.flatnonzero(raised > outlook)
        outlook, parents, hopes = raised, rule_of[changed], raised[changed]

    renumbered = np.empty_like(outlook)
    renumbered[grammar.label_number.array] = outlook
    need = COMPETES * (origin == np.arange(len(rules)))
    need[tops] = need[is_virtual & (outlook[rules.label] > -np.inf)] = NEEDED
    return need, renumbered
