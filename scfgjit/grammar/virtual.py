"""Find the pieces that a reduced (for example, binarized) grammar needs under its table limits.

Reduction cuts a rule into *pieces*, which are linked by new, *virtual* nonterminals. The *top
piece* has the original's left-hand side. Each other piece is the only rule of its virtual
nonterminal, and several originals may share it. The original rules stay in the model, and the table
limit (the most rules for one source side) is applied to them, so that the reduced model keeps the
same translations as the unreduced one. `Model.ranked` then calls `needed_pieces` to find the pieces
of the originals that were kept.
"""

from __future__ import annotations

import numpy as np

from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.grammar.trie import COMPETES, NEEDED, Grammar


def needed_pieces(
    grammar: Grammar, kept_rules: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the arrays for `Grammar.need` and `Grammar.label_outlook`.

    The first says for each rule whether the search uses it. The second has an outside estimate for
    each label; see `_outside_estimates`.

    `kept_rules` has the numbers of the uncut and original rules that are within the limits, and
    `scores` has the score of every rule. A piece is needed if it is part of a kept rule.
    """
    # A top piece's origin is its original rule, and any other piece's is NONE. A rule that is not a
    # piece is its own origin.
    origin = grammar.origin.array
    rules = grammar.rules.unpack_all()
    is_kept = np.zeros(len(rules), bool)
    is_kept[kept_rules] = True
    is_virtual = origin == NONE
    top_pieces = np.flatnonzero(~is_kept & ~is_virtual & is_kept[origin])
    rule_of_label = np.full(len(grammar.label_number), NONE)
    rule_of_label[rules.label[is_virtual]] = np.flatnonzero(is_virtual)
    estimates = _outside_estimates(rules, rule_of_label, top_pieces, scores[origin[top_pieces]])

    # A rule that is not a piece COMPETES under the table limit. Pieces start as NOT_NEEDED, or 0.
    need = COMPETES * (origin == np.arange(len(rules)))
    need[top_pieces] = NEEDED
    need[is_virtual & (estimates[rules.label] > -np.inf)] = NEEDED
    # The search numbers the labels differently from the rules.
    estimates_by_search_label = np.empty_like(estimates)
    estimates_by_search_label[grammar.label_number.array] = estimates
    return need, estimates_by_search_label


def _outside_estimates(
    rules: RuleTable, rule_of_label: np.ndarray, top_pieces: np.ndarray, top_scores: np.ndarray
) -> np.ndarray:
    """Return for each virtual label the best score of a kept original rule that uses it.

    The score is -inf if no kept rule uses the label. It is inf for a label that is not virtual,
    whose `rule_of_label` is NONE. The originals' scores, `top_scores`, flow down from their top
    pieces, one level in each round.
    """
    estimates = np.where(rule_of_label == NONE, np.inf, -np.inf)
    parents, parent_scores = top_pieces, top_scores
    while len(parents):
        source = rules.source.take(parents)
        is_gap = source.values < 0  # A gap is stored as ~label.
        raised = estimates.copy()
        np.maximum.at(raised, ~source.values[is_gap], parent_scores[source.row_numbers()[is_gap]])
        improved_labels = np.flatnonzero(raised > estimates)
        estimates = raised
        parents, parent_scores = rule_of_label[improved_labels], estimates[improved_labels]
    return estimates
