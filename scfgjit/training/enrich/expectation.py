"""The E step on a block of pairs. This is all that a worker does."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.decoding.forced.coverage import OWNER
from scfgjit.decoding.lexicon import Lexicon
from scfgjit.extraction.shard import Bitext
from scfgjit.formats.rule_arrays import rule_arrays
from scfgjit.grammar.glue import ordinary_labels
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


def _operand_labels(model: Model, rules: RuleTable, only_label: int) -> np.ndarray:
    """With several labels, coverage rules have one that the finished model will lack."""
    usable = [
        table.role == Role.RULES or (table.owner == OWNER and only_label != NONE)
        for table in model.recipe.tables
    ]
    return np.where(np.array(usable)[model.rule_tables()], rules.label, NONE)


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
        space, lexicon, labels = (
            model.search_space(),
            Lexicon(model),
            ordinary_labels(model.whole_tables()),
        )
        only_label = labels[0] if len(labels) == 1 else NONE
        rules = model.rules.run(0, len(model.rules) if self.proposes else 0)
        operand_labels = _operand_labels(model, rules, only_label) if self.proposes else None
        columns = Bitext.of(rules.source, rules.target, rules.links)

        def expect(block: Block) -> dict[str, np.ndarray]:
            if not hasattr(own, "parser"):
                own.parser = Parser(space, scores, self.parsing)
                own.arithmetic = None
                if self.proposes:
                    own.parser.sums.least_use = _LEAST_USE
                    picked = Picked(rules=columns, rule_label=operand_labels)
                    own.arithmetic = Arithmetic(picked=picked, only_label=only_label)
            return self._expect(block, lexicon, own.parser, own.arithmetic)

        return expect

    def _expect(
        self, block: Block, lexicon: Lexicon, parser: Parser, arithmetic: Arithmetic | None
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
                add_operands(arithmetic)
                proposals.append(arithmetic.proposals.array.copy())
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
