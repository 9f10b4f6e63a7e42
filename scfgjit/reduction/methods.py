"""The methods of scope reduction, each as a choice of rules to drop, to keep and to cut."""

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
from scfgjit.reduction.binarizer import COSTS, plan_binarization
from scfgjit.reduction.minimal import plan_minimal
from scfgjit.reduction.normal_forms import plan_normal_form
from scfgjit.reduction.pieces import Attachment, cut_rules
from scfgjit.reduction.plans import Plans

SOURCE_ONLY = ("cnf", "lnf")
_TERMINAL_AWARE = ("terminal-aware", "prune-lexical", "prune-nonlexical")


@dataclass(frozen=True)
class Method:
    """None is the method's own choice."""

    name: str
    scope: int | None = None
    costs: str | None = None  # the binarizer's, most important first
    attachment: str | None = None

    def __post_init__(self) -> None:
        if self.name not in REDUCTIONS:
            raise ScfgjitError(f"unknown method {self.name!r}; choose from {', '.join(REDUCTIONS)}")
        if self.scope is not None and self.name in (*SOURCE_ONLY, "synchronous", "terminal-aware"):
            raise ScfgjitError(f"the method {self.name} always leaves scope 3, and takes no scope")
        if self.attachment is not None and self.name in (*SOURCE_ONLY, "prune"):
            raise ScfgjitError(f"the method {self.name} attaches no target words")
        if self.costs is not None:
            if self.name not in _TERMINAL_AWARE:
                raise ScfgjitError(f"costs are for the methods {', '.join(_TERMINAL_AWARE)}")
            letters = self.cost_order()
            if "b" not in letters or sorted(letters) != sorted(set(letters) & set(COSTS)):
                raise ScfgjitError("costs must be b and any of e and n, in some order, as in b,e,n")

    def cost_order(self) -> str:
        return "b" if self.name == "synchronous" else (self.costs or COSTS).replace(",", "")

    def attaches(self) -> Attachment:
        if self.name in SOURCE_ONLY:
            return Attachment.NEVER
        return Attachment[
            (self.attachment or ("early" if self.name == "synchronous" else "late")).upper()
        ]


class Tally(NamedTuple):
    """Of the ordinary rules; glue is left as it is."""

    rules_before: int
    rules_after: int
    labels_before: int
    labels_after: int
    scope_before: int
    scope_after: int
    pruned: int
    unbinarizable: int  # dropped since the method has no way to cut them
    cut: int


def word_probabilities(model: Model, corpus: Iterable[str] | None) -> np.ndarray:
    """Relative frequencies in a source text, or else in the rules' own source sides."""
    words = model.rules.whole().source.values
    if corpus is not None:
        words = np.array(
            model.symbols.words.find_all(w for line in corpus for w in tokens(line)), int
        )
    counts = np.bincount(words[words >= 0], minlength=len(model.symbols.words)) + 0.5
    return np.asarray(counts / counts.sum())


def _pruned_and_planned(
    rules: RuleTable, method: Method, probabilities: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Plans]:
    """Which rules to prune, which to plan for, and the plans of those."""
    scope = DEFAULT_MAX_SCOPE if method.scope is None else method.scope
    above, ranks, lengths = rules.scopes() > scope, rules.ranks(), rules.source.lengths()
    nothing = np.zeros(len(rules), bool)
    if method.name in SOURCE_ONLY:
        return nothing, ~nothing, plan_normal_form(rules, chomsky=method.name == "cnf")
    if method.name == "minimal":
        return nothing, above, plan_minimal(rules.where(above), scope)
    is_lexical = ranks < lengths
    prunable = {"prune": ~nothing, "prune-lexical": is_lexical, "prune-nonlexical": ~is_lexical}
    may_prune = prunable.get(method.name, nothing)
    planned = ~may_prune & (ranks > 0) & (lengths > 2)  # a phrase has one context as it is
    plans = plan_binarization(rules.where(planned), method.cost_order(), probabilities)
    return may_prune & above, planned, plans


def without_lms(model: Model) -> Model:
    recipe = dataclasses.replace(model.recipe, lms=[])
    names = {name for lm in model.recipe.lms for name in (lm.feature, lm.unknown_feature)}
    recipe.weights = {name: value for name, value in recipe.weights.items() if name not in names}
    recipe.groups = {g: members for g, members in recipe.groups.items() if not names & set(members)}
    return dataclasses.replace(model, recipe=recipe, lms=build_models([], 0), ranking=()).ranked()


def _labels_and_scope(tables: list[tuple[Table, RuleTable]]) -> tuple[int, int, int]:
    rules = RuleTable.concatenate([rules for table, rules in tables if table.role == Role.RULES])
    labels = np.concatenate([rules.label, ~rules.source.values[rules.source.values < 0]])
    return (
        len(rules),
        int(np.count_nonzero(np.bincount(labels))),
        int(rules.scopes().max(initial=0)),
    )


def reduce_model(
    model: Model, method: Method, corpus: Iterable[str] | None = None
) -> tuple[Model, Tally]:
    """The methods in SOURCE_ONLY need a model without an LM."""
    if method.name in SOURCE_ONLY and model.recipe.lms:
        raise ScfgjitError(f"the method {method.name} cannot keep a language model")
    probabilities, before = word_probabilities(model, corpus), model.whole_tables()
    after: list[tuple[Table, RuleTable]] = []
    origins, first_virtual, size = [], len(model.symbols.labels), 0
    pruned_count = failed_count = cut_count = 0
    for table, rules in before:
        if table.role != Role.RULES:
            after.append((table, rules))
            origins.append(size + np.arange(len(rules)))
            size += len(rules)
            continue
        pruned, planned, plans = _pruned_and_planned(rules, method, probabilities)
        is_cut, rows = plans.spans.lengths() > 0, np.flatnonzero(planned)
        is_kept = ~pruned
        is_kept[rows[is_cut | plans.failed]] = False
        kept, originals = rules.where(is_kept), rules.take(rows[is_cut])
        spans = plans.spans.take(np.flatnonzero(is_cut))
        pieces = cut_rules(originals, spans, method.attaches(), first_virtual)
        after.append((table, RuleTable.concatenate([kept, pieces.rules])))
        after.append((dataclasses.replace(table, role=Role.ORIGINAL), originals))
        first_original = size + len(kept) + len(pieces.rules)
        origins += [
            size + np.arange(len(kept)),
            np.where(pieces.origin == NONE, NONE, first_original + pieces.origin),
            first_original + np.arange(len(originals)),
        ]
        size, first_virtual = first_original + len(originals), first_virtual + pieces.virtual_count
        pruned_count += int(pruned.sum())
        failed_count += int(plans.failed.sum())
        cut_count += len(originals)

    recipe = dataclasses.replace(
        model.recipe,
        tables=[dataclasses.replace(table, size=len(rules)) for table, rules in after],
        limits=dataclasses.replace(model.recipe.limits, max_scope=0),
    )
    parts = [rules for _, rules in after]
    origin = np.concatenate(origins) if cut_count else None
    sizes = zip(_labels_and_scope(before), _labels_and_scope(after))
    counts = [count for pair in sizes for count in pair] + [pruned_count, failed_count, cut_count]
    return Model.build(recipe, model.symbols, parts, model.lms, origin), Tally(*counts)
