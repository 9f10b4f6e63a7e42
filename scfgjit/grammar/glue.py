"""Make the rules that the decoder adds to a grammar: glue, frames and the system rules.

*Glue* joins *pieces*: translated spans of a sentence that no rule of the grammar joins. The search
always sees the input between `<s>` and `</s>`, and a *frame* is a rule that covers those two
markers. The *system rules* are never matched against the input: the search applies them itself.
`model/assembly.py` chooses which of these rules a model gets.

Symbols are written as in `core/rule_table.py`: a gap (a nonterminal) is `~label` on the source
side, and `~k` on the target side, for the source side's gap number k. The symbol COPY stands for
whichever input word a rule is applied to.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, COPY, END
from scfgjit.grammar.trie import GAP, Grammar, longer_pattern, one_symbol_pattern

Features = Sequence[tuple[int, float]]  # pairs of a feature id and its value

# The numbers of the system rules within their table. WHOLE is the root of every derivation. The
# others cover a sentence that has no parse: JOIN puts two pieces side by side, and the BARE rules
# copy one input word, `<s>` or `</s>`.
SYSTEM_RULE_COUNT = 5
WHOLE, JOIN, BARE_WORD, BARE_BEGIN, BARE_END = range(SYSTEM_RULE_COUNT)

_FIRST_SYMBOLS = (GAP, GAP, COPY, BEGIN, END)  # of each system rule's source side


@inline
def system_pattern(grammar: Grammar, table: int, rule: int) -> int:
    """Return the trie slot of a system rule's source side. `table` is the system table's number."""
    pattern = one_symbol_pattern(grammar, table, _FIRST_SYMBOLS[rule])
    return longer_pattern(grammar, pattern, GAP) if rule == JOIN else pattern


def ordinary_labels(tables: Iterable[tuple[Table, RuleTable]]) -> list[int]:
    """Return the left-hand sides of the translation rules, sorted. Glue tables do not count."""
    labels: set[int] = set()
    for table, rules in tables:
        if table.role == Role.RULES:
            labels.update(np.flatnonzero(np.bincount(rules.label)).tolist())
    return sorted(labels)


def copying_rule(label: int, source: Sequence[int], features: Features = ()) -> Rule:
    """Return a rule whose target side repeats its source side. Only copied words get links."""
    gap_numbers = itertools.count()
    target = [symbol if symbol >= 0 else ~next(gap_numbers) for symbol in source]
    links = [(position, position) for position, symbol in enumerate(source) if symbol == COPY]
    return Rule(label, source, target, features, links)


def system_rules(sentence_label: int, bare_word_features: Features) -> list[Rule]:
    """Return the system rules in the order of their numbers, from WHOLE to BARE_END."""
    return [
        copying_rule(sentence_label, [~sentence_label]),
        copying_rule(sentence_label, [~sentence_label, ~sentence_label]),
        copying_rule(sentence_label, [COPY], bare_word_features),
        copying_rule(sentence_label, [BEGIN]),
        copying_rule(sentence_label, [END]),
    ]


def frame_rules(sentence_label: int, goals: Sequence[int]) -> list[Rule]:
    """Return the rule `sentence_label -> <s> goal </s>` for each of the goal labels."""
    return [copying_rule(sentence_label, [BEGIN, ~goal, END]) for goal in goals]


def monotone_glue(
    glue_label: int, piece_labels: Sequence[int], features: Features, first_features: Features
) -> list[Rule]:
    """Return left-branching glue: `G -> <s> X` and `G -> G X`, for each X in `piece_labels`.

    The first kind of rule has `first_features`, and the second has `features`. Starting at `<s>`,
    rather than with `G -> X`, spares the search a unary rule on every span.
    """
    return [
        *(copying_rule(glue_label, [BEGIN, ~piece], first_features) for piece in piece_labels),
        *(copying_rule(glue_label, [~glue_label, ~piece], features) for piece in piece_labels),
    ]


def abc_glue(
    a: int, b: int, c: int, piece_labels: Sequence[int], straight: Features, inverted: Features
) -> list[Rule]:
    """Return glue that can also swap pieces, and derives each reordering in only one way.

    Label `c` is a single piece, `a` joins two neighbours in order with the features `straight`, and
    `b` swaps them with the features `inverted`. This is Table 1 of Chung, Fang & Gildea (2011),
    without the rules for S, which `frame_rules` makes.
    """
    return [
        *(copying_rule(c, [~piece]) for piece in piece_labels),
        *(copying_rule(a, [~left, ~right], straight) for left in (a, b, c) for right in (b, c)),
        *(Rule(b, [~left, ~right], [~1, ~0], inverted) for left in (a, b, c) for right in (a, c)),
    ]


def initial_rules(
    tables: Sequence[RuleTable], label_count: int, pass_through_labels: Sequence[int]
) -> list[np.ndarray]:
    """Return for each table a mask of the rules that can match only at the start of a sentence.

    An initial rule begins with `<s>`, or with a gap whose label is the left-hand side of initial
    rules only. Moses' glue rules are the usual case. The labels of pass-through (OOV) rules can be
    on any word, so a gap with one of them can start anywhere.
    """
    first_symbols = np.concatenate([rules.first_symbols() for rules in tables])
    labels = np.concatenate([rules.label for rules in tables])
    starts_with_gap = first_symbols < 0

    # Find the labels that can start anywhere: first by a word, then by a gap with such a label.
    starts_anywhere = np.zeros(label_count, bool)
    starts_anywhere[labels[~starts_with_gap & (first_symbols != BEGIN)]] = True
    starts_anywhere[list(pass_through_labels)] = True
    undecided = np.flatnonzero(starts_with_gap & ~starts_anywhere[labels])
    while True:
        # These rules show that their left-hand sides can start anywhere too.
        spreads_to_label = starts_anywhere[~first_symbols[undecided]]
        spreads_to_label &= ~starts_anywhere[labels[undecided]]
        if not spreads_to_label.any():
            break
        starts_anywhere[labels[undecided[spreads_to_label]]] = True

    has_rules = np.bincount(labels, minlength=label_count) > 0
    is_initial_label = has_rules & ~starts_anywhere
    first_gap_labels = ~np.minimum(first_symbols, -1)  # 0 for a rule that begins with a word
    is_initial = (first_symbols == BEGIN) | (starts_with_gap & is_initial_label[first_gap_labels])
    return np.split(is_initial, np.cumsum([len(rules) for rules in tables[:-1]]))
