"""Which pieces of cut rules the search needs, and what each virtual nonterminal may hope for."""

from __future__ import annotations

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.grammar.trie import Grammar


def needed_pieces(
    rules: RuleTable, grammar: Grammar, kept: np.ndarray, allowed: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The allowed pieces of the `kept` rules, and `CostTable.label_outlook`."""
    origin = grammar.origin.array
    is_kept = np.zeros(len(rules), bool)
    is_kept[kept] = True
    is_virtual = origin == NONE
    tops = np.flatnonzero(allowed & ~is_kept & ~is_virtual & is_kept[origin])
    rule_of = np.full(len(grammar.label_number), NONE)
    rule_of[rules.label[is_virtual]] = np.flatnonzero(is_virtual)

    outlook = np.where(rule_of == NONE, np.inf, -np.inf)
    parents, hopes = tops, scores[tops]
    while len(parents):
        source = rules.source.take(parents)
        is_gap = source.values < 0
        raised = outlook.copy()
        np.maximum.at(raised, ~source.values[is_gap], hopes[source.row_numbers()[is_gap]])
        changed = np.flatnonzero(raised > outlook)
        outlook, parents, hopes = raised, rule_of[changed], raised[changed]

    renumbered = np.empty_like(outlook)
    renumbered[grammar.label_number.array] = outlook
    virtual = np.flatnonzero(allowed & is_virtual & (outlook[rules.label] > -np.inf))
    return np.concatenate([tops, virtual]), renumbered
