"""From a blueprint to a model: reads the files and adds the rules that the tool would."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
from collections.abc import Iterator, Mapping

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ngram_table import NgramTable
from scfgjit.core.recipe import Penalty, Role, Table
from scfgjit.core.rule_table import MAX_SIDE, Rule, Rules, RuleTable, Symbols, parts_of
from scfgjit.core.vocabulary import BEGIN, COPY, END
from scfgjit.formats.configs.blueprint import Blueprint, NamedValues
from scfgjit.formats.io.files import require_file
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.formats.rules.reader import RuleFile, read_parts
from scfgjit.grammar import glue
from scfgjit.grammar.builder import StoreBuilder
from scfgjit.jobs.workers import Progress, Workers
from scfgjit.model.model import Model, compile_lms
from scfgjit.model.spill import Spill

INVERTED_GLUE = "GlueInverted"

_log = logging.getLogger("scfgjit")


def one_of_each_kind(rules: Rules) -> RuleTable:
    """A kind is a label, a rank and a first symbol, with all words but `<s>` alike."""
    found = []
    for part in parts_of(rules):
        keys = np.minimum(part.first_symbols(), END).astype(np.int64) << 31 | part.label
        keys = keys * (MAX_SIDE + 1) + part.ranks()
        found.append(part.take(np.unique(keys, return_index=True)[1]))
    return RuleTable.concatenate(found)


def _starting(rules: Rules, firsts: np.ndarray, wanted: bool) -> Iterator[RuleTable]:
    return (part.where(np.isin(part.first_symbols(), firsts) == wanted) for part in parts_of(rules))


class _Assembly:
    def __init__(self, blueprint: Blueprint, symbols: Symbols) -> None:
        self.blueprint, self.recipe = blueprint, blueprint.recipe
        self.symbols = symbols
        self.rules: list[Rules] = []
        self.kinds: list[RuleTable] = []  # per table, a rule of each kind that it has

    def label(self, name: str) -> int:
        return self.symbols.labels.intern_all([name])[0]

    def features(self, named: NamedValues) -> glue.Features:
        numbers = self.symbols.features.intern_all(name for name, _ in named)
        return [(number, value) for number, (_, value) in zip(numbers, named)]

    def add(self, table: Table, rules: Rules | list[Rule], kinds: RuleTable | None = None) -> None:
        self.rules.append(RuleTable.from_rules(rules) if isinstance(rules, list) else rules)
        self.kinds.append(one_of_each_kind(self.rules[-1]) if kinds is None else kinds)
        self.recipe.tables.append(table)

    def add_tables(self, tables: list[tuple[Table, Rules]], kinds: list[RuleTable]) -> bool:
        """Return whether the model covers the sentence markers itself."""
        if not any((own.first_symbols() == BEGIN).any() for own in kinds):
            for (table, rules), own in zip(tables, kinds):
                self.add(table, rules, own)
            return False
        # Glue that can only start at <s> gets a table of its own, which is tried only there.
        copied = [self.label(rule.label) for rules in self.blueprint.pass_through for rule in rules]
        initial = glue.initial_rules(kinds, len(self.symbols.labels), copied)
        for (table, rules), own, is_glue in zip(tables, kinds, initial):
            starting = functools.partial(_starting, rules, own.first_symbols()[is_glue])
            if not is_glue.all():
                self.add(table, functools.partial(starting, False), own.where(~is_glue))
            if is_glue.any():
                table = dataclasses.replace(table, role=Role.GLUE, anchor=0, only_anchored=True)
                table.max_span *= not self.blueprint.is_loose
                self.add(table, functools.partial(starting, True), own.where(is_glue))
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
            labels = sorted({*labels, *glue.ordinary_labels(zip(self.recipe.tables, self.kinds))})
        self.add(Table(Role.TERMS, "oov"), [glue.copying(label, [COPY]) for label in labels])

    def check_goal(self, has_own_glue: bool) -> None:
        blueprint, goal = self.blueprint, self.recipe.goal
        if goal is None:
            return
        is_made = any((part.label == self.label(goal)).any() for part in self.kinds)
        if not blueprint.goal_is_given:
            self.recipe.goal = goal if is_made and not has_own_glue else None
        elif not is_made and (has_own_glue or blueprint.is_loose):
            file, cause = blueprint.rule_files[0][0], f"no rule has the goal label {goal}"
            raise ScfgjitError(cause) if file is None else file_error(file.path, None, cause)

    def add_glue(self, top: int) -> None:
        blueprint = self.blueprint
        made = np.unique(np.concatenate([part.label for part in self.kinds])).tolist()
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


def _read_table(blueprint: Blueprint, file: RuleFile, symbols: Symbols) -> Iterator[RuleTable]:
    count = skipped_count = 0
    for rules in read_parts(file, symbols):
        skipped = rules.unary()
        if blueprint.cdec_glue:  # cdec drops those that would lead away from the goal
            (goal,) = symbols.labels.find_all([blueprint.recipe.goal or ""])
            skipped &= ~rules.first_symbols() == goal
        elif not blueprint.skips_unary_rules:
            skipped[:] = False
        count, skipped_count = count + len(rules), skipped_count + skipped.sum()
        yield rules.where(~skipped)
    if count == 0 and len(blueprint.rule_files) == 1:
        raise file_error(file.path, None, "the file has no rules")
    if skipped_count:
        _log.info(f"{file.path}: skipped {skipped_count} unary rules, as {file.tool} does")


def assemble(
    blueprint: Blueprint, default_weights: bool = False, spill: Spill | None = None
) -> Model:
    """With `default_weights`, the rules' own features and the LMs weigh 1."""
    symbols, recipe = Symbols(), blueprint.recipe
    for file, _ in blueprint.lm_files:
        require_file(file)
    tables: list[tuple[Table, Rules]] = []
    for rule_file, table in blueprint.rule_files:
        parts = _read_table(blueprint, rule_file, symbols) if rule_file else iter(())
        tables.append((table, spill.kept(parts) if spill else list(parts).copy))
    if default_weights:
        names = [*symbols.features.strings(), *(lm.feature for lm in recipe.lms)]
        recipe.weights.update(dict.fromkeys(names, 1.0))
    lms = [read_lm(path, symbols.words)[:order] for path, order in blueprint.lm_files]
    return assemble_parts(blueprint, symbols, tables, lms, spill)


def assemble_parts(
    blueprint: Blueprint,
    symbols: Symbols,
    tables: list[tuple[Table, Rules]],
    lms: list[NgramTable],
    spill: Spill | None = None,
    kinds: list[RuleTable] | None = None,
    progress: Progress = Workers.progress,
    seen_as: Mapping[int, np.ndarray] | None = None,
) -> Model:
    """The same with the files read already. It empties `lms`, to free their memory early.

    `kinds` has each table's `one_of_each_kind`, if the caller knows them. `seen_as` is that
    of `compile_lms`.
    """
    assembly, recipe = _Assembly(blueprint, symbols), blueprint.recipe
    kinds = kinds or [one_of_each_kind(rules) for _, rules in tables]
    has_own_glue = assembly.add_tables(tables, kinds)
    assembly.add_pass_through()
    assembly.add_terms()
    top = symbols.new_label("SENTENCE")
    assembly.check_goal(has_own_glue)
    if not has_own_glue:
        assembly.add_glue(top)
    bare_word = assembly.features(blueprint.pass_through[-1][0].features)
    assembly.add(Table(Role.SYSTEM), glue.system_rules(top, bare_word))
    if blueprint.arity_penalty:
        ranks = set(RuleTable.concatenate(assembly.kinds).ranks().tolist())
        # A sentence's own grammar may have more.
        ranks.update(rank for rank in range(MAX_SIDE) if f"Arity_{rank}" in recipe.weights)
        recipe.penalties += [Penalty(f"Arity_{n}", "rules", 1.0, None, n, n) for n in sorted(ranks)]
    (models,) = (compile_lms(own, symbols, seen_as) for own in progress([lms], "LM tables", 1))
    lms.clear()
    with spill.file() if spill else contextlib.nullcontext() as file:
        return Model.build(recipe, symbols, assembly.rules, models, store=StoreBuilder(file))
