"""Rules that the decoder makes itself: glue, pass-through, and those that frame a derivation.

The search always sees the input between `<s>` and `</s>`, so some rule must cover them.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from scfgjit.core.jit import inline
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rule, RuleTable
from scfgjit.core.vocabulary import BEGIN, COPY, END
from scfgjit.grammar.trie import GAP, Grammar, longer_pattern, pattern_of

Features = Sequence[tuple[int, float]]

# The rules of the system table. WHOLE tops every derivation. The others cover a sentence that
# has no parse: JOIN puts two pieces side by side, and the rest are pieces of one position.
WHOLE, JOIN, BARE_WORD, BARE_BEGIN, BARE_END = range(SYSTEM_RULES := 5)

_FIRST_SYMBOLS = (GAP, GAP, COPY, BEGIN, END)


@inline
def system_pattern(grammar: Grammar, table: int, rule: int) -> int:
    pattern = pattern_of(grammar, table, _FIRST_SYMBOLS[rule])
    return longer_pattern(grammar, pattern, GAP) if rule == JOIN else pattern


def ordinary_labels(tables: Iterable[tuple[Table, RuleTable]]) -> list[int]:
    """The postconditions of a model's own rules, without those of glue."""
    used = (np.bincount(rules.label) for table, rules in tables if table.role == Role.RULES)
    return sorted({label for counts in used for label in np.flatnonzero(counts).tolist()})


def copying(label: int, source: Sequence[int], features: Features = ()) -> Rule:
    """A rule whose target side repeats its source side."""
    gaps = iter(range(len(source)))
    target = [symbol if symbol >= 0 else ~next(gaps) for symbol in source]
    links = [(at, at) for at, symbol in enumerate(source) if symbol == COPY]
    return Rule(label, source, target, features, links)


def system_rules(top: int, bare_word_features: Features) -> list[Rule]:
    return [
        copying(top, [~top]),
        copying(top, [~top, ~top]),
        copying(top, [COPY], bare_word_features),
        copying(top, [BEGIN]),
        copying(top, [END]),
    ]


def frames(top: int, goals: Sequence[int]) -> list[Rule]:
    return [copying(top, [BEGIN, ~goal, END]) for goal in goals]


def monotone_glue(
    glue: int, pieces: Sequence[int], features: Features, first_features: Features
) -> list[Rule]:
    """Left-branching glue. Starting at `<s>` spares the search a unary rule on every span."""
    return [
        *(copying(glue, [BEGIN, ~piece], first_features) for piece in pieces),
        *(copying(glue, [~glue, ~piece], features) for piece in pieces),
    ]


def abc_glue(
    a: int, b: int, c: int, pieces: Sequence[int], straight: Features, inverted: Features
) -> list[Rule]:
    """Table 1 of Chung, Fang & Gildea (2011), less the rules for S, which `frames` gives."""
    return [
        *(copying(c, [~piece]) for piece in pieces),
        *(copying(a, [~left, ~right], straight) for left in (a, b, c) for right in (b, c)),
        *(Rule(b, [~left, ~right], [~1, ~0], inverted) for left in (a, b, c) for right in (a, c)),
    ]


def initial_rules(
    tables: Sequence[RuleTable], label_count: int, copied: Sequence[int]
) -> list[np.ndarray]:
    """Per table, which rules can match only at `<s>`. The labels in `copied` stand anywhere."""
    first = np.concatenate([rules.first_symbols() for rules in tables])
    label = np.concatenate([rules.label for rules in tables])
    anywhere = np.zeros(label_count, bool)
    anywhere[label[(first >= 0) & (first != BEGIN)]] = True
    anywhere[list(copied)] = True
    gapped = np.flatnonzero((first < 0) & ~anywhere[label])
    while (newly := anywhere[~first[gapped]] & ~anywhere[label[gapped]]).any():
        anywhere[label[gapped[newly]]] = True
    is_made = np.bincount(label, minlength=label_count) > 0
    initial = (first == BEGIN) | (first < 0) & (is_made & ~anywhere)[~np.minimum(first, -1)]
    return np.split(initial, np.cumsum([len(rules) for rules in tables[:-1]]))
