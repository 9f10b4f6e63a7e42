"""The E step on a block of pairs. This is all that a worker does."""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import RuleTable, placed_parts
from scfgjit.core.structs import NONE
from scfgjit.decoding.forced.coverage import OWNER
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.rules.arrays import rule_arrays
from scfgjit.grammar.store import RuleStore
from scfgjit.jobs.workers import Shared
from scfgjit.model.model import Model
from scfgjit.search.bilingual.parser import Outcome, Parser
from scfgjit.search.bilingual.settings import Parsing
from scfgjit.training.enrich.arithmetic import (
    PROPOSAL,
    Arithmetic,
    Picked,
    add_operands,
    pick_operands,
)

_LEAST_USE = 0.05  # the posterior that an operand needs


class PairValues(NamedTuple):
    """A number for some rules of each pair."""

    rules: Ragged
    values: np.ndarray


class Block(NamedTuple):
    source: list[list[str]]
    target: list[list[int]]  # with markers
    own_scores: PairValues | None


def rule_keys(rules: RuleTable) -> np.ndarray:
    return row_keys(rules.target, row_keys(rules.source, rules.label))


def _distinct(rules: RuleTable, sums: np.ndarray, per_pair: np.ndarray) -> dict[str, np.ndarray]:
    """Each pair's proposals, each rule once: by the operands that were the most probable."""
    keys, pairs = rule_keys(rules), np.repeat(np.arange(len(per_pair), dtype=np.int32), per_pair)
    order = np.lexsort((-sums["weight"], keys, pairs))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(keys[order]) != 0) | (np.diff(pairs[order]) != 0)
    rows = order[is_first]
    return {
        "keys": keys[rows],
        "proposers": pairs[rows],
        "weights": sums["weight"][rows],
        "operands": np.column_stack([sums["first"], sums["second"]])[rows].reshape(-1),
        **rule_arrays(rules.take(rows)),
    }


def _operand_labels(model: Model, only_label: int) -> np.ndarray:
    """With several labels, coverage rules have one that the finished model will lack."""
    usable = [
        table.role == Role.RULES or (table.owner == OWNER and only_label != NONE)
        for table in model.recipe.tables
    ]
    labels, starts = np.full(len(model.rules), NONE, np.int32), model.recipe.table_starts()
    for first, end in itertools.compress(itertools.pairwise(starts), usable):
        for rows, part in placed_parts(functools.partial(model.rules.parts, first, end), first):
            labels[rows] = part.label
    return labels


@dataclass(frozen=True)
class Expectation:
    """Calling it gives the function from a block to the arrays that `em.Counts` reads."""

    model: Shared[Model]
    scores: Shared[np.ndarray]
    parsing: Parsing
    least_count: float
    proposes: bool

    def __call__(self) -> Callable[[Block], dict[str, np.ndarray]]:
        model, scores, own = self.model(), self.scores(), threading.local()
        space, lexicon = model.search_space(), Lexicon(model)
        if self.proposes:
            labels = model.ordinary_labels()
            only_label = labels[0] if len(labels) == 1 else NONE
            operand_labels = _operand_labels(model, only_label)

        def expect(block: Block) -> dict[str, np.ndarray]:
            if not hasattr(own, "parser"):
                own.parser = Parser(space, scores, self.parsing)
                own.arithmetic = None
                if self.proposes:
                    own.parser.sums.least_use = _LEAST_USE
                    picked = Picked(rule_label=operand_labels)
                    own.arithmetic = Arithmetic(picked=picked, only_label=only_label)
            return self._expect(block, model.rules, lexicon, own.parser, own.arithmetic)

        return expect

    def _expect(
        self,
        block: Block,
        store: RuleStore,
        lexicon: Lexicon,
        parser: Parser,
        arithmetic: Arithmetic | None,
    ) -> dict[str, np.ndarray]:
        outcomes, inside = np.zeros(len(block.source), np.int8), np.zeros(len(block.source))
        lengths = np.zeros((2, len(block.source)), np.int64)
        rules, counts = [np.zeros(0, np.int32)], [np.zeros(0)]
        proposals, new = [np.zeros(0, PROPOSAL)], []
        for at, (words, target) in enumerate(zip(block.source, block.target)):
            if block.own_scores is not None:
                own = slice(*block.own_scores.rules.starts[at : at + 2])
                parser.fits.own_rules.assign(block.own_scores.rules.values[own])
                parser.fits.own_scores.assign(block.own_scores.values[own])
            source = lexicon.encode(words)
            outcomes[at] = parser.parse(source, target, with_counts=True)
            if outcomes[at] != Outcome.PARSED:
                continue
            used, expected = parser.counts(self.least_count)
            rules.append(used)
            counts.append(expected)
            inside[at], lengths[0, at] = parser.totals().inside, len(used)
            if arithmetic is not None:
                arithmetic.source_words.assign(source.words)
                arithmetic.target_words.assign(target)
                pick_operands(arithmetic.picked, parser.sums)
                numbers = arithmetic.picked.unpack(store)
                add_operands(arithmetic)
                proposals.append(sums := arithmetic.proposals.array.copy())
                sums["first"], sums["second"] = numbers[sums["first"]], numbers[sums["second"]]
                new.append(arithmetic.new_rules())
                lengths[1, at] = len(new[-1])
        return {
            "outcomes": outcomes,
            "inside": inside,
            "starts": starts_of(lengths[0]),
            "used": np.concatenate(rules),
            "counts": np.concatenate(counts).astype(np.float32),
            **_distinct(RuleTable.concatenate(new), np.concatenate(proposals), lengths[1]),
        }
