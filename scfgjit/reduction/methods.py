"""The methods of `scfgjit reduce`, each as a choice of rules to drop, to keep whole and to cut.

A rule of *scope* s can be placed on n words in O(n^s) ways. A method lowers a model's scope by
pruning rules, or by cutting them into smaller rules, their *pieces*, which are joined by new,
*virtual* nonterminals. A *plan* says where to cut a rule (see `plans.py`).

The pieces take their scores from the rule that they were cut from. So the reduced model keeps such
rules too, in a table that is never matched (`Role.ORIGINAL`). docs/experiments.md compares the
methods.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.errors import ScfgjitError
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE, REDUCTIONS, Role, Table
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.io.files import tokens
from scfgjit.lm.tables import build_models
from scfgjit.model.model import Model
from scfgjit.reduction.binarizer import COST_LETTERS, plan_binarization
from scfgjit.reduction.minimal import plan_minimal
from scfgjit.reduction.normal_forms import plan_normal_form
from scfgjit.reduction.pieces import Attachment, cut_rules
from scfgjit.reduction.plans import Plans

# Chomsky and lexical normal form. These methods ignore the target side, and so allow no LM.
SOURCE_ONLY_METHODS = ("cnf", "lnf")
_METHODS_WITH_COSTS = ("terminal-aware", "prune-lexical", "prune-nonlexical")


@dataclass(frozen=True)
class Method:
    """A method of reduction with its options, checked. An option of None takes its default."""

    name: str  # one of REDUCTIONS
    scope: int | None = None  # the highest scope to leave
    costs: str | None = None  # see `binarizer.py`; most important first, such as "b,e,n"
    attachment: str | None = None  # of target words to pieces: "early" or "late"

    def __post_init__(self) -> None:
        if self.name not in REDUCTIONS:
            raise ScfgjitError(f"unknown method {self.name!r}; choose from {', '.join(REDUCTIONS)}")
        if self.scope is not None and self.name in (
            *SOURCE_ONLY_METHODS,
            "synchronous",
            "terminal-aware",
        ):
            raise ScfgjitError(f"the method {self.name} always leaves scope 3, and takes no scope")
        if self.attachment is not None and self.name in (*SOURCE_ONLY_METHODS, "prune"):
            raise ScfgjitError(f"the method {self.name} attaches no target words")
        if self.attachment not in (None, "early", "late"):
            raise ScfgjitError("attach must be early or late")
        if self.costs is not None:
            if self.name not in _METHODS_WITH_COSTS:
                raise ScfgjitError(f"costs are for the methods {', '.join(_METHODS_WITH_COSTS)}")
            letters = self.cost_order()
            are_known_and_distinct = len(letters) == len(set(letters) & set(COST_LETTERS))
            if "b" not in letters or not are_known_and_distinct:
                raise ScfgjitError("costs must be b and any of e and n, in some order, as in b,e,n")

    def cost_order(self) -> str:
        """Return the letters of the binarizer's costs, most important first."""
        if self.name == "synchronous":
            return "b"
        return (self.costs or COST_LETTERS).replace(",", "")

    def target_attachment(self) -> Attachment:
        """Return which pieces get a rule's target words."""
        if self.name in SOURCE_ONLY_METHODS:
            return Attachment.NEVER
        if self.attachment:
            return Attachment[self.attachment.upper()]
        return Attachment.EARLY if self.name == "synchronous" else Attachment.LATE


class ReductionCounts(NamedTuple):
    """What a reduction did to the ordinary rules; glue is left as it is.

    The field names are the keys of the report that `scfgjit reduce` prints.
    """

    rules_before: int
    rules_after: int  # counts pieces, and not the rules that they were cut from
    labels_before: int
    labels_after: int
    scope_before: int  # the highest of any rule
    scope_after: int
    pruned: int  # rules dropped for their scope
    unbinarizable: int  # rules dropped because the method has no way to cut them
    cut: int  # rules replaced by pieces


class _GrammarSize(NamedTuple):
    rules: int
    labels: int
    max_scope: int


class _Decisions(NamedTuple):
    """What a method does with the rules of one table."""

    is_pruned: np.ndarray  # per rule
    is_planned: np.ndarray  # per rule: it was given to a planner
    plans: Plans  # for the planned rules only


def _word_probabilities(model: Model, corpus: Iterable[str] | None) -> np.ndarray:
    """Return each word's smoothed frequency in a source text, or else in the rules' sources."""
    if corpus is None:
        words = model.rules.unpack_all().source.values
    else:
        corpus_tokens = (token for line in corpus for token in tokens(line))
        words = np.array(model.symbols.words.find_all(corpus_tokens), int)
    counts = np.bincount(words[words >= 0], minlength=len(model.symbols.words)) + 0.5
    return np.asarray(counts / counts.sum())


def _decide(rules: RuleTable, method: Method, word_probabilities: np.ndarray) -> _Decisions:
    """Choose the rules to prune, and plan how to cut the others that need it."""
    max_scope = DEFAULT_MAX_SCOPE if method.scope is None else method.scope
    exceeds_scope = rules.scopes() > max_scope
    no_rule = np.zeros(len(rules), bool)
    every_rule = ~no_rule
    if method.name in SOURCE_ONLY_METHODS:
        plans = plan_normal_form(rules, chomsky=method.name == "cnf")
        return _Decisions(no_rule, every_rule, plans)
    if method.name == "minimal":
        plans = plan_minimal(rules.where(exceeds_scope), max_scope)
        return _Decisions(no_rule, exceeds_scope, plans)

    # The other methods prune some kind of rule by scope, and binarize the rest.
    gap_counts, lengths = rules.ranks(), rules.source.lengths()
    is_lexical = gap_counts < lengths  # the source side has a word
    prunable = {"prune": every_rule, "prune-lexical": is_lexical, "prune-nonlexical": ~is_lexical}
    may_prune = prunable.get(method.name, no_rule)
    # A rule without nonterminals is matched as a whole, so cutting it would gain nothing.
    is_planned = ~may_prune & (gap_counts > 0) & (lengths > 2)
    plans = plan_binarization(rules.where(is_planned), method.cost_order(), word_probabilities)
    return _Decisions(may_prune & exceeds_scope, is_planned, plans)


class _ReducedTables:
    """The tables of a reduced model, which are added one by one."""

    def __init__(self, first_virtual_label: int) -> None:
        self.tables: list[tuple[Table, RuleTable]] = []
        # Concatenated, these give each rule's *origin*, the number of the rule that scores it. For
        # a whole rule that is the rule itself. For the piece that keeps a cut rule's label it is
        # the cut rule, and for any other piece it is NONE.
        self.origins: list[np.ndarray] = []
        self.pruned_count = 0
        self.failed_count = 0
        self.cut_count = 0
        self._rule_count = 0
        self._next_label = first_virtual_label

    def add_unchanged(self, table: Table, rules: RuleTable) -> None:
        """Add a table of whole rules, each of which is its own origin."""
        self.tables.append((table, rules))
        self.origins.append(self._rule_count + np.arange(len(rules)))
        self._rule_count += len(rules)

    def add_reduced(
        self, table: Table, rules: RuleTable, decisions: _Decisions, attachment: Attachment
    ) -> None:
        """Add a table of whole rules and pieces, then a table of the rules that were cut."""
        plans = decisions.plans
        planned_rules = np.flatnonzero(decisions.is_planned)
        is_cut = plans.spans.lengths() > 0  # per planned rule
        stays_whole = ~decisions.is_pruned
        stays_whole[planned_rules[is_cut | plans.failed]] = False
        whole_rules = rules.where(stays_whole)
        originals = rules.take(planned_rules[is_cut])
        spans = plans.spans.take(np.flatnonzero(is_cut))
        pieces = cut_rules(originals, spans, attachment, self._next_label)

        first_original = self._rule_count + len(whole_rules) + len(pieces.rules)
        self.tables.append((table, RuleTable.concatenate([whole_rules, pieces.rules])))
        self.origins.append(self._rule_count + np.arange(len(whole_rules)))
        self.origins.append(np.where(pieces.origin == NONE, NONE, first_original + pieces.origin))
        self._rule_count = first_original
        self.add_unchanged(dataclasses.replace(table, role=Role.ORIGINAL), originals)

        self._next_label += pieces.virtual_count
        self.pruned_count += int(decisions.is_pruned.sum())
        self.failed_count += int(plans.failed.sum())
        self.cut_count += len(originals)


def without_lms(model: Model) -> Model:
    """Return the model without its language models and their features.

    The rules are ranked anew, since the LMs' estimates had a part in their order.
    """
    lm_features = {name for lm in model.recipe.lms for name in (lm.feature, lm.oov_feature)}
    recipe = dataclasses.replace(
        model.recipe, lms=[], kbest=dataclasses.replace(model.recipe.kbest)
    )
    recipe.weights = {
        name: weight for name, weight in recipe.weights.items() if name not in lm_features
    }
    recipe.kbest.feature_groups = {
        group: members
        for group, members in recipe.kbest.feature_groups.items()
        if not lm_features & set(members)
    }
    return dataclasses.replace(model, recipe=recipe, lms=build_models([], 0), ranking=()).ranked()


def _grammar_size(tables: list[tuple[Table, RuleTable]]) -> _GrammarSize:
    """Count the ordinary rules and the labels that they use, and find their highest scope."""
    rules = RuleTable.concatenate([rules for table, rules in tables if table.role == Role.RULES])
    gap_labels = ~rules.source.values[rules.source.values < 0]  # a source gap is stored as ~label
    labels = np.concatenate([rules.label, gap_labels])
    return _GrammarSize(
        rules=len(rules),
        labels=int(np.count_nonzero(np.bincount(labels))),
        max_scope=int(rules.scopes().max(initial=0)),
    )


def reduce_model(
    model: Model, method: Method, corpus: Iterable[str] | None = None
) -> tuple[Model, ReductionCounts]:
    """Return the reduced model, and counts of what was done to its rules.

    `corpus` has lines of source text, which tell the binarizer how likely each word is to match.
    The SOURCE_ONLY_METHODS need a model without an LM; see `without_lms`.
    """
    if method.name in SOURCE_ONLY_METHODS and model.recipe.lms:
        raise ScfgjitError(f"the method {method.name} cannot keep a language model")
    word_probabilities = _word_probabilities(model, corpus)
    original_tables = model.whole_tables()
    reduced = _ReducedTables(first_virtual_label=len(model.symbols.labels))
    for table, rules in original_tables:
        if table.role == Role.RULES:
            decisions = _decide(rules, method, word_probabilities)
            reduced.add_reduced(table, rules, decisions, method.target_attachment())
        else:
            reduced.add_unchanged(table, rules)

    before, after = _grammar_size(original_tables), _grammar_size(reduced.tables)
    counts = ReductionCounts(
        rules_before=before.rules,
        rules_after=after.rules,
        labels_before=before.labels,
        labels_after=after.labels,
        scope_before=before.max_scope,
        scope_after=after.max_scope,
        pruned=reduced.pruned_count,
        unbinarizable=reduced.failed_count,
        cut=reduced.cut_count,
    )
    recipe = dataclasses.replace(
        model.recipe,
        tables=[
            dataclasses.replace(table, rule_count=len(rules)) for table, rules in reduced.tables
        ],
        # A scope of 0 is no limit, so no more rules are pruned when the model is loaded.
        limits=dataclasses.replace(model.recipe.limits, max_scope=0),
    )
    rules_by_table = [rules for _, rules in reduced.tables]
    origin = np.concatenate(reduced.origins) if reduced.cut_count else None
    parts = recipe, model.symbols, rules_by_table, model.lms, origin
    return Model.build(*parts, extras_of=model), counts
