"""Rules that let more pairs parse: glue in both orders, and insertion and deletion."""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rule, RuleTable, parts_of
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar import glue
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.settings import Coverage

OWNER = "coverage"
# Each rule counts 1 under its feature. The weights suit scores that are natural logarithms.
WEIGHTS = {"Straight": -2.0, "Swap": -4.0, "Insertion": -10.0, "Deletion": -10.0}


def beside_gap(label: int, words: np.ndarray, in_target: bool) -> RuleTable:
    """For each word, the rules with it before and after a gap, on one side only."""
    gap = np.full(len(words), ~0 if in_target else ~label)
    both = np.column_stack([words, gap, gap, words]).astype(np.int32).reshape(-1)
    count = 2 * len(words)
    longer = Ragged(2 * np.arange(count + 1), both)
    bare = Ragged(np.arange(count + 1), np.full(count, ~label if in_target else ~0, np.int32))
    sides = (bare, longer) if in_target else (longer, bare)
    return RuleTable.plain(np.full(count, label, np.int32), *sides, None)


def _plain_words(text: np.ndarray) -> np.ndarray:
    """Each once, without a sorted copy of the text."""
    is_seen = np.zeros(text.max(initial=0) + 1, bool)
    is_seen[text] = True
    return np.flatnonzero(is_seen[COPY + 1 :]) + COPY + 1


def rule_span(model: Model) -> int:
    """The span limit of the model's own rules."""
    own = next((table.max_span for table in model.recipe.tables if table.role == Role.RULES), 0)
    return own if model.recipe.limits.max_span is None else model.recipe.limits.max_span


def _tables(
    model: Model, coverage: Coverage, source: np.ndarray, target: np.ndarray
) -> list[tuple[Table, RuleTable]]:
    """With one label the rules work on it, as in Čmejrek, Zhou & Xiang. With several they work on
    a new one, which any other can become and which can be the whole sentence.
    """
    symbols, labels = model.symbols, model.ordinary_labels()
    label = labels[0] if len(labels) == 1 else symbols.new_label("COVER")
    kinds = {
        "Straight": RuleTable.from_rules([Rule(label, [~label, ~label], [~0, ~1])]),
        "Swap": RuleTable.from_rules([Rule(label, [~label, ~label], [~1, ~0])]),
        "Insertion": beside_gap(label, _plain_words(target), True),
        "Deletion": beside_gap(label, _plain_words(source), False),
    }
    parts = [
        rules.with_feature(symbols.features.intern_all([name])[0], np.ones(len(rules)))
        for name, rules in kinds.items()
        if getattr(coverage, name.lower())
    ]
    span = rule_span(model) if len(labels) == 1 else 0
    tables = [(Table(Role.GLUE, OWNER, max_span=span), RuleTable.concatenate(parts))]
    if len(labels) != 1:
        copying = (own for table, own in model.whole_parts() if table.role == Role.PASS_THROUGH)
        copied = (part.label for own in copying for part in parts_of(own))
        pieces = np.unique(np.concatenate([np.array(labels, np.int32), *copied])).tolist()
        rules = RuleTable.from_rules([glue.copying(label, [~piece]) for piece in pieces])
        (top,) = symbols.labels.intern_all([model.recipe.goal or "SENTENCE"])
        frame = Table(Role.GLUE, OWNER, anchor=0, only_anchored=True, hidden=True)
        tables += [
            (Table(Role.GLUE, OWNER), rules),
            (frame, RuleTable.from_rules(glue.frames(top, [label]))),
        ]
    return tables


def covered(
    model: Model,
    coverage: Coverage,
    source: np.ndarray,
    target: np.ndarray,
    spill: Spill | None = None,
) -> Model:
    """The model's whole rules, and after them the coverage rules for these words."""
    model = model.made_whole(spill)
    if coverage == Coverage():
        return model
    recipe = dataclasses.replace(model.recipe, weights=WEIGHTS | model.recipe.weights)
    model = dataclasses.replace(model, recipe=recipe, symbols=model.symbols.fork())
    return model.with_tables(
        [*model.whole_parts(), *_tables(model, coverage, source, target)], spill
    )
