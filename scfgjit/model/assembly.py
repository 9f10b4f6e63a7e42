"""From a blueprint to a model: reads the files and adds the rules that the tool would."""

from __future__ import annotations

import dataclasses
import logging

import numpy as np

from scfgjit.core.errors import ScfgjitError, fault
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.recipe import Penalty, Role, Table
from scfgjit.core.rule_table import MAX_SIDE, Rule, RuleTable, Symbols
from scfgjit.core.vocabulary import BEGIN, COPY, END
from scfgjit.formats.arpa import read_lm
from scfgjit.formats.configs.blueprint import Blueprint, NamedValues
from scfgjit.formats.files import require_file
from scfgjit.formats.rules import read_rules
from scfgjit.grammar import glue
from scfgjit.model.model import Model, compile_lms

INVERTED_GLUE = "GlueInverted"

_log = logging.getLogger("scfgjit")


class _Assembly:
    def __init__(self, blueprint: Blueprint, symbols: Symbols) -> None:
        self.blueprint, self.recipe = blueprint, blueprint.recipe
        self.symbols = symbols
        self.parts: list[RuleTable] = []

    def label(self, name: str) -> int:
        return self.symbols.labels.intern_all([name])[0]

    def features(self, named: NamedValues) -> glue.Features:
        numbers = self.symbols.features.intern_all(name for name, _ in named)
        return [(number, value) for number, (_, value) in zip(numbers, named)]

    def add(self, table: Table, rules: RuleTable | list[Rule]) -> None:
        self.parts.append(RuleTable.from_rules(rules) if isinstance(rules, list) else rules)
        self.recipe.tables.append(dataclasses.replace(table, size=len(self.parts[-1])))

    def add_tables(self, tables: list[tuple[Table, RuleTable]]) -> bool:
        """Return whether the model covers the sentence markers itself."""
        if not any((rules.first_symbols() == BEGIN).any() for _, rules in tables):
            for table, rules in tables:
                self.add(table, rules)
            return False
        # Glue that can only start at <s> gets a table of its own, which is tried only there.
        copied = [self.label(rule.label) for rules in self.blueprint.pass_through for rule in rules]
        initial = glue.initial_rules(
            [rules for _, rules in tables], len(self.symbols.labels), copied
        )
        for (table, rules), is_glue in zip(tables, initial):
            if not is_glue.all():
                self.add(table, rules.where(~is_glue))
            if is_glue.any():
                table = dataclasses.replace(table, role=Role.GLUE, anchor=0, only_anchored=True)
                table.max_span *= not self.blueprint.is_loose
                self.add(table, rules.where(is_glue))
        return True

    def add_pass_through(self) -> None:
        for word_class in self.blueprint.pass_through:
            rules = []
            for label, features, copies in word_class:
                rule = glue.copying(self.label(label), [COPY], self.features(features))
                rules.append(rule if copies else rule._replace(target=[], links=[]))
            self.add(Table(Role.PASS_THROUGH, "oov"), rules)

    def add_terms(self) -> None:
        """A term can have any label, unless the model says which ones an unknown word has."""
        labels = [self.label(rule.label) for rule in self.blueprint.pass_through[-1]]
        if len(labels) == 1:
            labels = sorted({*labels, *glue.ordinary_labels(zip(self.recipe.tables, self.parts))})
        self.add(Table(Role.TERMS, "oov"), [glue.copying(label, [COPY]) for label in labels])

    def check_goal(self, has_own_glue: bool) -> None:
        blueprint, goal = self.blueprint, self.recipe.goal
        if goal is None:
            return
        is_made = any((part.label == self.label(goal)).any() for part in self.parts)
        if not blueprint.goal_is_given:
            self.recipe.goal = goal if is_made and not has_own_glue else None
        elif not is_made and (has_own_glue or blueprint.is_loose):
            file, cause = blueprint.rule_files[0][0], f"no rule has the goal label {goal}"
            raise ScfgjitError(cause) if file is None else fault(file.path, None, cause)

    def add_glue(self, top: int) -> None:
        blueprint = self.blueprint
        made = np.unique(np.concatenate([part.label for part in self.parts])).tolist()
        goals = made if self.recipe.goal is None else [self.label(self.recipe.goal)]
        counted = self.features([(blueprint.glue_feature, 1.0)])
        anchored = Table(Role.MONOTONE, "glue", anchor=0, only_anchored=True)
        frame = dataclasses.replace(anchored, hidden=True)

        if blueprint.cdec_glue:
            goal, piece = goals[0], self.label(blueprint.glued_label or "")
            rules = [glue.copying(goal, [~piece]), glue.copying(goal, [~goal, ~piece], counted)]
            self.add(dataclasses.replace(anchored, anchor=1), rules[goal == piece :])
            self.add(frame, glue.frames(top, goals))
        else:
            row = self.symbols.new_label("GLUE")
            pieces = made if blueprint.glued_label is None else [self.label(blueprint.glued_label)]
            first = counted if blueprint.glue_counts_first_piece else []
            self.add(anchored, glue.monotone_glue(row, pieces, counted, first))
            self.add(frame, [glue.copying(top, [~row, END])])

        a, b, c = (self.symbols.new_label(f"GLUE-{name}") for name in "ABC")
        inverted = self.features([(blueprint.glue_feature, 1.0), (INVERTED_GLUE, 1.0)])
        span = self.recipe.tables[0].max_span
        self.add(
            Table(Role.ABC, "glue", max_span=span, anchor=1),
            glue.abc_glue(a, b, c, made, counted, inverted),
        )
        self.add(dataclasses.replace(frame, role=Role.ABC), glue.frames(top, [a, b, c]))
        self.add(dataclasses.replace(frame, role=Role.NO_GLUE), glue.frames(top, goals))
        self.recipe.goal = None  # only the frames reach from marker to marker


def _read_tables(blueprint: Blueprint, symbols: Symbols) -> list[tuple[Table, RuleTable]]:
    tables = []
    for file, table in blueprint.rule_files:
        if file is None:
            tables.append((table, RuleTable.from_rules([])))
            continue
        rules = read_rules(file, symbols)
        if len(rules) == 0 and len(blueprint.rule_files) == 1:
            raise fault(file.path, None, "the file has no rules")
        skipped = rules.unary()
        if blueprint.cdec_glue:  # cdec drops those that would lead away from the goal
            skipped &= (
                ~rules.first_symbols()
                == symbols.labels.intern_all([blueprint.recipe.goal or ""])[0]
            )
        elif not blueprint.skips_unary_rules:
            skipped[:] = False
        if skipped.any():
            _log.info(f"{file.path}: skipped {skipped.sum()} unary rules, as {file.tool} does")
        tables.append((table, rules.where(~skipped)))
    return tables


def assemble(blueprint: Blueprint, default_weights: bool = False) -> Model:
    """With `default_weights`, the rules' own features and the LMs weigh 1."""
    symbols, recipe = Symbols(), blueprint.recipe
    for file, _ in blueprint.lm_files:
        require_file(file)
    tables = _read_tables(blueprint, symbols)
    if default_weights:
        names = [*symbols.features.strings(), *(lm.feature for lm in recipe.lms)]
        recipe.weights.update(dict.fromkeys(names, 1.0))
    lms = [read_lm(path, symbols.words)[:order] for path, order in blueprint.lm_files]
    return assemble_parts(blueprint, symbols, tables, lms)


def assemble_parts(
    blueprint: Blueprint,
    symbols: Symbols,
    tables: list[tuple[Table, RuleTable]],
    lms: list[NgramTable],
) -> Model:
    """The same with the files read already. It empties `tables`, to free their memory early."""
    assembly, recipe = _Assembly(blueprint, symbols), blueprint.recipe
    has_own_glue = assembly.add_tables(tables)
    tables.clear()
    assembly.add_pass_through()
    assembly.add_terms()
    top = symbols.new_label("SENTENCE")
    assembly.check_goal(has_own_glue)
    if not has_own_glue:
        assembly.add_glue(top)
    bare_word = assembly.features(blueprint.pass_through[-1][0].features)
    assembly.add(Table(Role.SYSTEM), glue.system_rules(top, bare_word))
    rules = RuleTable.concatenate(assembly.parts)
    assembly.parts.clear()
    if blueprint.arity_penalty:
        ranks = set(np.flatnonzero(np.bincount(rules.ranks())).tolist())
        # A sentence's own grammar may have more.
        ranks.update(rank for rank in range(MAX_SIDE) if f"Arity_{rank}" in recipe.weights)
        recipe.penalties += [Penalty(f"Arity_{n}", "rules", 1.0, None, n, n) for n in sorted(ranks)]
    return Model.build(recipe, symbols, rules, compile_lms(lms, symbols))
