"""Builds a model from a blueprint: reads the files, and adds the rules that a decoder supplies.

A blueprint (`formats/configs/blueprint.py`) names the rule files and LMs and says how their tool
treats them. A model's rules form a series of tables, each with its own span and table limits.
The tables of the rule files come first. After them come the tables that are made here:

- pass-through rules, which copy an input word;
- rules for terms, which are translations that the user forces;
- glue, which joins translated *pieces* of the sentence, unless the rule files have their own;
- the system rules of `grammar/glue.py`, which cover a sentence that has no parse.

The search sees a sentence between `<s>` and `</s>`, so `<s>` has position 0, and a table with
`anchor_position=1` applies from the first word on. In a rule, a word is its id and a nonterminal (a
gap) is the negative number `~label`.

Rule files may be larger than memory, so they are read in *parts*, and decisions about a table are
made on its *kinds*: a small sample of its rules, which `one_of_each_kind` draws.
"""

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
from scfgjit.core.rule_table import MAX_SIDE, Rule, Rules, RuleTable, Symbols, rule_parts
from scfgjit.core.vocabulary import BEGIN, COPY, END
from scfgjit.formats.configs.blueprint import Blueprint, NamedValues
from scfgjit.formats.configs.unscored_features import UnscoredFeatureFilter
from scfgjit.formats.io.files import require_file
from scfgjit.formats.lm.arpa import read_lm
from scfgjit.formats.rules.reader import RuleFile, read_parts
from scfgjit.grammar import glue
from scfgjit.grammar.builder import Quantization, StoreBuilder, WordFeatures
from scfgjit.jobs.workers import Progress, Workers
from scfgjit.lm.tables import quantize_models
from scfgjit.model.model import Model, compile_lms
from scfgjit.model.spill import Spill

INVERTED_GLUE = "GlueInverted"  # the feature that counts the joins that swap their two pieces

_log = logging.getLogger("scfgjit")


def assemble(
    blueprint: Blueprint, default_weights: bool = False, spill: Spill | None = None
) -> Model:
    """Read the files that a blueprint names, and build its model.

    With `default_weights`, the features in the rule files and the LMs all weigh 1. With a
    `spill`, the rules wait in temporary files and not in memory.
    """
    symbols = Symbols()
    recipe = blueprint.recipe
    for lm_file in blueprint.lm_files:  # Report a missing LM before the slow reading of the rules.
        require_file(lm_file.path)
    feature_filter = UnscoredFeatureFilter(blueprint, symbols)
    tables: list[tuple[Table, Rules]] = []
    for rule_file, table in blueprint.rule_files:
        parts: Iterator[RuleTable] = iter(())
        if rule_file:
            parts = _read_rule_file(blueprint, rule_file, symbols)
            parts = feature_filter.apply(rule_file, parts)
        # The rules become a function that returns all their parts at each call. Without a spill,
        # that function is the `copy` method of a list of the parts.
        tables.append((table, spill.store_in_order(parts) if spill else list(parts).copy))
    if default_weights:
        names = [*symbols.features.strings(), *(lm.feature for lm in recipe.lms)]
        recipe.weights.update(dict.fromkeys(names, 1.0))
    lms = [read_lm(path, symbols.words)[:max_order] for path, max_order in blueprint.lm_files]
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
    quantization: Quantization | None = None,
    word_features: WordFeatures | None = None,
) -> Model:
    """Build a model from rules and n-grams that are already read, as in training.

    The list `lms` is emptied, to free its memory early. `kinds` holds `one_of_each_kind` of each
    table, if the caller has them. `seen_as` maps the number of a class-based LM to an array that
    has, for each word, the word that stands for its class. With a `quantization` for the rules,
    the LMs are quantised too.
    """
    assembler = _Assembler(blueprint, symbols)
    kinds = kinds or [one_of_each_kind(rules) for _, rules in tables]
    if blueprint.joshua_glue and assembler.needs_joshuas_glue_rules(kinds):
        glue_rules = assembler.joshuas_glue_rules()
        tables = [
            *tables,
            (Table(Role.RULES, "glue", anchor_position=0, starts_only_at_anchor=True), glue_rules),
        ]
        kinds = [*kinds, glue_rules]
    if blueprint.cdec_glue:
        tables, kinds = assembler.free_unary_glue(tables, kinds)
    has_own_glue = assembler.add_given_tables(tables, kinds)
    assembler.add_pass_through()
    assembler.add_terms()
    sentence_label = symbols.new_label("SENTENCE")
    assembler.check_goal(has_own_glue)
    if not has_own_glue:
        assembler.add_glue(sentence_label)
    assembler.add_system_rules(sentence_label)
    if blueprint.arity_penalty:
        assembler.add_arity_penalties()
    # The LMs are compiled in a loop of one step, so that the progress display shows the step.
    (compiled_lms,) = (
        compile_lms(ngram_tables, symbols, seen_as)
        for ngram_tables in progress([lms], "LM tables", 1)
    )
    lms.clear()
    if quantization:
        compiled_lms = quantize_models(compiled_lms)
    with spill.temporary_file() if spill else contextlib.nullcontext() as file:
        store = StoreBuilder(file, quantization, word_features)
        return Model.build(blueprint.recipe, symbols, assembler.rules, compiled_lms, store=store)


def one_of_each_kind(rules: Rules) -> RuleTable:
    """Return a small sample of the rules that has a rule of every kind.

    Two rules are of one kind if they agree in their label, their number of gaps and their first
    source symbol. All words but `<s>` count as the same symbol.
    """
    samples = []
    for part in rule_parts(rules):
        # Pack the three properties into one key. Every word but `<s>` has an id of END or more.
        keys = np.minimum(part.first_symbols(), END).astype(np.int64) << 31 | part.label
        keys = keys * (MAX_SIDE + 1) + part.ranks()
        _, first_rows = np.unique(keys, return_index=True)
        samples.append(part.take(first_rows))
    return RuleTable.concatenate(samples)


def _read_rule_file(blueprint: Blueprint, file: RuleFile, symbols: Symbols) -> Iterator[RuleTable]:
    """Yield the rules of a file in parts, without the rules that its tool never applies."""
    # cdec puts no `<s>` before the input. If its own glue is off, rules with `<s>` are the glue.
    skips_marker_rules = file.strict_cdec and blueprint.recipe.limits.glue != "none"
    rule_count = 0
    skipped_count = 0
    marker_rule_count = 0
    for rules in read_parts(file, symbols):
        is_skipped = rules.unary()
        if blueprint.cdec_glue:  # cdec skips only the unary rules whose gap has the goal label.
            (goal,) = symbols.labels.find_all([blueprint.recipe.goal_label or ""])
            gap_labels = ~rules.first_symbols()
            is_skipped &= gap_labels == goal
        elif not blueprint.skips_unary_rules:
            is_skipped[:] = False
        rule_count += len(rules)
        skipped_count += is_skipped.sum()
        if skips_marker_rules:
            starts_with_marker = rules.first_symbols() == BEGIN
            marker_rule_count += starts_with_marker.sum()
            is_skipped |= starts_with_marker
        yield rules.where(~is_skipped)
    if rule_count == 0 and len(blueprint.rule_files) == 1:
        raise file_error(file.path, None, "the file has no rules")
    if skipped_count:
        _log.info(f"{file.path}: skipped {skipped_count} unary rules, as {file.tool} does")
    if marker_rule_count:
        _log.warning(
            f"{file.path}: skipped {marker_rule_count} rules that start with <s>, which cdec does "
            "not add to the input"
        )


def _any_starts_with_marker(kinds: list[RuleTable]) -> bool:
    """Return whether the source side of some rule starts with `<s>`."""
    return any((sample.first_symbols() == BEGIN).any() for sample in kinds)


def _select_by_first_symbol(rules: Rules, symbols: np.ndarray, wanted: bool) -> Iterator[RuleTable]:
    """Yield the rules that start with one of the symbols or, if not `wanted`, all the others."""
    for part in rule_parts(rules):
        yield part.where(np.isin(part.first_symbols(), symbols) == wanted)


class _Assembler:
    """Collects a model's tables. `recipe.tables`, `rules` and `kinds` are parallel lists."""

    def __init__(self, blueprint: Blueprint, symbols: Symbols) -> None:
        self.blueprint = blueprint
        self.recipe = blueprint.recipe
        self.symbols = symbols
        self.rules: list[Rules] = []
        self.kinds: list[RuleTable] = []  # `one_of_each_kind` of each table
        # In a cdec model, the labels of the gaps that may have to be filled after the first word.
        self._inner_labels: set[int] = set()

    def label_id(self, name: str) -> int:
        return self.symbols.labels.intern_all([name])[0]

    def with_feature_ids(self, features: NamedValues) -> glue.Features:
        """Return the pairs of a feature and its value with an id in place of each name."""
        ids = self.symbols.features.intern_all(name for name, _ in features)
        return [(feature_id, value) for feature_id, (_, value) in zip(ids, features)]

    def add(self, table: Table, rules: Rules | list[Rule], kinds: RuleTable | None = None) -> None:
        """Append one table. Its `kinds` are worked out if they are not given."""
        self.rules.append(RuleTable.from_rules(rules) if isinstance(rules, list) else rules)
        self.kinds.append(one_of_each_kind(self.rules[-1]) if kinds is None else kinds)
        self.recipe.tables.append(table)

    def needs_joshuas_glue_rules(self, kinds: list[RuleTable]) -> bool:
        """Return whether the model needs Joshua's three glue rules exactly as Joshua has them.

        It does if a rule in the files starts with `<s>`, or if a penalty counts the glue rules.
        Otherwise the faster glue of `add_glue` stands in for them.
        """
        is_counted = any(penalty.owners == ["glue"] for penalty in self.recipe.penalties)
        return is_counted or _any_starts_with_marker(kinds)

    def joshuas_glue_rules(self) -> RuleTable:
        """Return GOAL -> <s>, GOAL -> GOAL X and GOAL -> GOAL </s>."""
        goal = self.label_id(self.recipe.goal_label or "")
        piece = self.label_id(self.blueprint.glued_label or "")
        join_features = self.with_feature_ids([(self.blueprint.glue_feature, 1.0)])
        return RuleTable.from_rules(
            [
                glue.copying_rule(goal, [BEGIN]),
                glue.copying_rule(goal, [~goal, ~piece], join_features),
                glue.copying_rule(goal, [~goal, END]),
            ]
        )

    def free_unary_glue(
        self, tables: list[tuple[Table, Rules]], kinds: list[RuleTable]
    ) -> tuple[list[tuple[Table, Rules]], list[RuleTable]]:
        """Let cdec's unary glue rules apply on any span, and return the new tables and kinds.

        cdec applies glue rules only on spans that start at the first word, except for the unary
        ones. To *free* such a rule is to move it to a table without that restriction. To save
        search, only the rules whose label can fill a gap after the first word are freed.
        """
        glue_tables = {
            number: RuleTable.concatenate(list(rule_parts(rules)))
            for number, (table, rules) in enumerate(tables)
            if table.role == Role.GLUE
        }
        self._inner_labels = self._find_inner_labels(tables, list(glue_tables.values()))
        tables, kinds = list(tables), list(kinds)
        for number, rules in glue_tables.items():
            is_free = rules.unary() & np.isin(rules.label, list(self._inner_labels))
            if is_free.any():
                table, _ = tables[number]
                tables[number] = (table, rules.where(~is_free))
                kinds[number] = one_of_each_kind(rules.where(~is_free))
                free_table = dataclasses.replace(table, starts_only_at_anchor=False)
                tables.append((free_table, rules.where(is_free)))
                kinds.append(one_of_each_kind(rules.where(is_free)))
        return tables, kinds

    def _find_inner_labels(
        self, tables: list[tuple[Table, Rules]], glue_tables: list[RuleTable]
    ) -> set[int]:
        """Return the labels of the gaps that a cdec model may have to fill after the first word."""
        labels: set[int] = set()
        if self.recipe.limits.glue != "none":
            labels.add(self.label_id(self.blueprint.glued_label or ""))
        for table, rules in tables:
            for part in rule_parts(rules):
                is_inner_gap = part.source.values < 0
                if table.role == Role.GLUE:  # A glue rule's first symbol is at the first word.
                    is_inner_gap[part.source.starts[:-1]] = False
                gap_counts = np.bincount(~part.source.values[is_inner_gap])
                labels.update(np.flatnonzero(gap_counts).tolist())
        # If a unary glue rule's label is needed after the first word, so is the label of its gap.
        glue_rules = RuleTable.concatenate(glue_tables)
        unary_rules = glue_rules.where(glue_rules.unary())
        while True:
            is_free = np.isin(unary_rules.label, list(labels))
            children = set((~unary_rules.first_symbols()[is_free]).tolist())
            if children <= labels:
                return labels
            labels |= children

    def add_given_tables(self, tables: list[tuple[Table, Rules]], kinds: list[RuleTable]) -> bool:
        """Add the caller's tables. Return whether they have glue: a rule that starts with `<s>`."""
        if not _any_starts_with_marker(kinds):
            for (table, rules), sample in zip(tables, kinds):
                self.add(table, rules, sample)
            return False
        # Rules that can only match from <s> on get a table of their own, which is tried only there.
        oov_labels = [
            self.label_id(rule.label) for rules in self.blueprint.pass_through for rule in rules
        ]
        glue_masks = glue.initial_rules(kinds, len(self.symbols.labels), oov_labels)
        for (table, rules), sample, is_glue in zip(tables, kinds, glue_masks):
            glue_first_symbols = sample.first_symbols()[is_glue]
            select = functools.partial(_select_by_first_symbol, rules, glue_first_symbols)
            if not is_glue.all():
                self.add(table, functools.partial(select, wanted=False), sample.where(~is_glue))
            if is_glue.any():
                # Glue from files that came without a config has no span limit, which is written 0.
                max_span = 0 if self.blueprint.is_loose else table.max_span
                glue_table = dataclasses.replace(
                    table,
                    role=Role.GLUE,
                    anchor_position=0,
                    starts_only_at_anchor=True,
                    max_span=max_span,
                )
                self.add(glue_table, functools.partial(select, wanted=True), sample.where(is_glue))
        return True

    def add_pass_through(self) -> None:
        """Add a table of pass-through rules for each class of input words.

        The classes go by length, for example (see `OovHandling.table_chosen_by`). The symbol COPY
        stands for the input word.
        """
        for rules_of_class in self.blueprint.pass_through:
            rules = []
            for label, features, copies in rules_of_class:
                rule = glue.copying_rule(
                    self.label_id(label), [COPY], self.with_feature_ids(features)
                )
                rules.append(rule if copies else rule._replace(target=[], links=[]))
            self.add(Table(Role.PASS_THROUGH, "oov"), rules)

    def add_terms(self) -> None:
        """Add the rules that give a label to a forced translation.

        If unknown words have a choice of labels, a term has the same choice. Otherwise it can
        have any label.
        """
        labels = [self.label_id(rule.label) for rule in self.blueprint.pass_through[-1]]
        if len(labels) == 1:
            labels = sorted({*labels, *glue.ordinary_labels(zip(self.recipe.tables, self.kinds))})
        self.add(Table(Role.TERMS, "oov"), [glue.copying_rule(label, [COPY]) for label in labels])

    def check_goal(self, has_own_glue: bool) -> None:
        """Refuse a goal label that nothing derives, if the user or the config gave it.

        A goal label that was only guessed is dropped if nothing derives it or the files have glue.
        """
        blueprint = self.blueprint
        goal = self.recipe.goal_label
        if goal is None:
            return
        is_derived = any((sample.label == self.label_id(goal)).any() for sample in self.kinds)
        if not blueprint.goal_is_given:
            self.recipe.goal_label = goal if is_derived and not has_own_glue else None
        elif not is_derived and (has_own_glue or blueprint.is_loose):
            file, _ = blueprint.rule_files[0]
            cause = f"no rule has the goal label {goal}"
            raise ScfgjitError(cause) if file is None else file_error(file.path, None, cause)

    def add_glue(self, sentence_label: int) -> None:
        """Add the tables of all three kinds of glue; the setting `glue` picks one at search time.

        With each kind, the top rule of a derivation is a *frame*: a hidden rule that adds the
        sentence markers that the glue has not covered.
        """
        labels = np.unique(np.concatenate([sample.label for sample in self.kinds])).tolist()
        goals = (
            labels if self.recipe.goal_label is None else [self.label_id(self.recipe.goal_label)]
        )
        join_features = self.with_feature_ids([(self.blueprint.glue_feature, 1.0)])
        if self.blueprint.cdec_glue:
            self._add_cdec_glue(sentence_label, goals[0], join_features)
        else:
            self._add_monotone_glue(sentence_label, labels, join_features)
        self._add_abc_glue(sentence_label, labels, join_features)
        self.add(_frame_table(Role.NO_GLUE), glue.frame_rules(sentence_label, goals))
        self.recipe.goal_label = None  # Only frames cover `<s>` to `</s>`, so no goal is needed.

    def _add_cdec_glue(self, sentence_label: int, goal: int, join_features: glue.Features) -> None:
        """Add cdec's S -> X and S -> S X, where S is the goal label."""
        piece = self.label_id(self.blueprint.glued_label or "")
        start_rules = [] if piece == goal else [glue.copying_rule(goal, [~piece])]
        join_rule = glue.copying_rule(goal, [~goal, ~piece], join_features)
        table = Table(Role.MONOTONE, "glue", anchor_position=1, starts_only_at_anchor=True)
        if start_rules and goal in self._inner_labels:  # See `free_unary_glue`.
            self.add(dataclasses.replace(table, starts_only_at_anchor=False), start_rules)
            self.add(table, [join_rule])
        else:
            self.add(table, [*start_rules, join_rule])
        self.add(_frame_table(Role.MONOTONE), glue.frame_rules(sentence_label, [goal]))

    def _add_monotone_glue(
        self, sentence_label: int, labels: list[int], join_features: glue.Features
    ) -> None:
        """Add glue that appends one piece after another to `<s>`."""
        blueprint = self.blueprint
        prefix_label = self.symbols.new_label("GLUE")
        pieces = labels if blueprint.glued_label is None else [self.label_id(blueprint.glued_label)]
        first_features = join_features if blueprint.glue_counts_first_piece else []
        table = Table(Role.MONOTONE, "glue", anchor_position=0, starts_only_at_anchor=True)
        self.add(table, glue.monotone_glue(prefix_label, pieces, join_features, first_features))
        self.add(
            _frame_table(Role.MONOTONE), [glue.copying_rule(sentence_label, [~prefix_label, END])]
        )

    def _add_abc_glue(
        self, sentence_label: int, labels: list[int], join_features: glue.Features
    ) -> None:
        """Add the glue that can also swap pieces, after Chung, Fang & Gildea (2011).

        Label C is a single piece, A joins two neighbours in order, and B swaps them.
        """
        a, b, c = (self.symbols.new_label(f"GLUE-{name}") for name in "ABC")
        swap_features = self.with_feature_ids(
            [(self.blueprint.glue_feature, 1.0), (INVERTED_GLUE, 1.0)]
        )
        table = Table(Role.ABC, "glue", max_span=self.recipe.tables[0].max_span, anchor_position=1)
        self.add(table, glue.abc_glue(a, b, c, labels, join_features, swap_features))
        self.add(_frame_table(Role.ABC), glue.frame_rules(sentence_label, [a, b, c]))

    def add_system_rules(self, sentence_label: int) -> None:
        """Add the rules for a sentence without a parse, which copy a word at an OOV's cost."""
        bare_word_features = self.with_feature_ids(self.blueprint.pass_through[-1][0].features)
        self.add(Table(Role.SYSTEM), glue.system_rules(sentence_label, bare_word_features))

    def add_arity_penalties(self) -> None:
        """Add cdec's feature Arity_n for each number of gaps n that a rule has."""
        arities = set(RuleTable.concatenate(self.kinds).ranks().tolist())
        # A per-sentence grammar may bring other arities, so add those that have a weight.
        arities.update(n for n in range(MAX_SIDE) if f"Arity_{n}" in self.recipe.weights)
        for arity in sorted(n for n in arities if n <= self.blueprint.max_penalised_arity):
            penalty = Penalty(f"Arity_{arity}", "rules", 1.0, min_rank=arity, max_rank=arity)
            self.recipe.penalties.append(penalty)


def _frame_table(role: Role) -> Table:
    """Return the table for the hidden rules that add the sentence markers to one kind of glue."""
    return Table(role, "glue", anchor_position=0, starts_only_at_anchor=True, is_hidden=True)
