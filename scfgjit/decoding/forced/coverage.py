"""Adds coverage rules to a model, so that forced decoding can parse more sentence pairs.

A grammar alone derives few of the pairs of a corpus. Following Čmejrek, Zhou & Xiang, the coverage
rules join two phrases in order or swapped, and insert or delete one word beside a phrase. The
command `biparse` uses them, and so does `training/enrich/`, which learns new rules from the parses.
"""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import Role, Table
from scfgjit.core.rule_table import Rule, RuleTable, rule_parts
from scfgjit.core.vocabulary import COPY
from scfgjit.grammar import glue
from scfgjit.model.model import Model
from scfgjit.model.spill import Spill
from scfgjit.search.bilingual.settings import Coverage

COVERAGE_OWNER = "coverage"  # the `Table.owner` by which other code recognises these rules
# Each rule counts 1 under its feature. The weights suit scores that are natural logarithms.
WEIGHTS = {"Straight": -2.0, "Swap": -4.0, "Insertion": -10.0, "Deletion": -10.0}


def _word_beside_gap_rules(label: int, words: np.ndarray, in_target: bool) -> RuleTable:
    """Return two rules for each word: `word gap` and `gap word` on one side, `gap` on the other."""
    # A gap is ~label on the source side, and ~n on the target side for the source's gap number n.
    source_gap, target_gap = ~label, ~0
    rule_count = 2 * len(words)
    gaps = np.full(len(words), target_gap if in_target else source_gap)
    symbols = np.column_stack([words, gaps, gaps, words]).astype(np.int32).reshape(-1)
    with_word = Ragged(2 * np.arange(rule_count + 1), symbols)
    lone_gaps = np.full(rule_count, source_gap if in_target else target_gap, np.int32)
    gap_only = Ragged(np.arange(rule_count + 1), lone_gaps)
    source, target = (gap_only, with_word) if in_target else (with_word, gap_only)
    return RuleTable.featureless(np.full(rule_count, label, np.int32), source, target, None)


def _distinct_words(text: np.ndarray) -> np.ndarray:
    """Return a text's distinct words, without the reserved ones (the numbers up to COPY)."""
    # `np.unique` would copy the whole text.
    is_seen = np.zeros(text.max(initial=0) + 1, bool)
    is_seen[text] = True
    return np.flatnonzero(is_seen[COPY + 1 :]) + COPY + 1


def rule_span(model: Model) -> int:
    """Return the span limit of the model's translation rules, or 0 if there is no limit."""
    if model.recipe.limits.max_span is not None:
        return model.recipe.limits.max_span
    return next((table.max_span for table in model.recipe.tables if table.role == Role.RULES), 0)


def _coverage_tables(
    model: Model, coverage: Coverage, source: np.ndarray, target: np.ndarray
) -> list[tuple[Table, RuleTable]]:
    """Return the tables of the rules that `coverage` asks for, given the words of each side.

    If the grammar has one label, the rules work on it. Otherwise they work on a new label, COVER.
    """
    symbols = model.symbols
    labels = model.ordinary_labels()
    label = labels[0] if len(labels) == 1 else symbols.new_label("COVER")
    rules_by_feature = {
        "Straight": RuleTable.from_rules([Rule(label, [~label, ~label], [~0, ~1])]),
        "Swap": RuleTable.from_rules([Rule(label, [~label, ~label], [~1, ~0])]),
        "Insertion": _word_beside_gap_rules(label, _distinct_words(target), in_target=True),
        "Deletion": _word_beside_gap_rules(label, _distinct_words(source), in_target=False),
    }
    parts = [
        rules.with_feature(symbols.features.intern_all([name])[0], np.ones(len(rules)))
        for name, rules in rules_by_feature.items()
        if getattr(coverage, name.lower())
    ]
    max_span = rule_span(model) if len(labels) == 1 else 0
    tables = [(Table(Role.GLUE, COVERAGE_OWNER, max_span=max_span), RuleTable.concatenate(parts))]
    if len(labels) != 1:
        tables += _tables_for_new_label(model, labels, label)
    return tables


def _tables_for_new_label(
    model: Model, labels: list[int], new_label: int
) -> list[tuple[Table, RuleTable]]:
    """Return the rules by which any label becomes `new_label`, and `new_label` a sentence."""
    pass_through_labels = (
        part.label
        for table, rules in model.lazy_whole_tables()
        if table.role == Role.PASS_THROUGH
        for part in rule_parts(rules)
    )
    all_labels = np.unique(np.concatenate([np.array(labels, np.int32), *pass_through_labels]))
    unary_rules = [glue.copying_rule(new_label, [~label]) for label in all_labels.tolist()]
    goal_name = model.recipe.goal_label if model.recipe.has_glue_grammar() else None
    (goal,) = model.symbols.labels.intern_all([goal_name or "SENTENCE"])
    # The frame rule is `goal -> <s> new_label </s>`.
    frame_table = Table(
        Role.GLUE, COVERAGE_OWNER, anchor_position=0, starts_only_at_anchor=True, is_hidden=True
    )
    return [
        (Table(Role.GLUE, COVERAGE_OWNER), RuleTable.from_rules(unary_rules)),
        (frame_table, RuleTable.from_rules(glue.frame_rules(goal, [new_label]))),
    ]


def with_coverage_rules(
    model: Model,
    coverage: Coverage,
    source: np.ndarray,
    target: np.ndarray,
    spill: Spill | None = None,
) -> Model:
    """Return the model with coverage rules for the words in `source` and `target` added last.

    If the model's rules were split into smaller ones for faster parsing, the result has the
    original rules.
    """
    model = model.with_whole_rules(spill)
    if coverage == Coverage():  # it asks for no rules
        return model
    recipe = dataclasses.replace(model.recipe, weights=WEIGHTS | model.recipe.weights)
    model = dataclasses.replace(model, recipe=recipe, symbols=model.symbols.fork())
    return model.with_tables(
        [*model.lazy_whole_tables(), *_coverage_tables(model, coverage, source, target)], spill
    )
