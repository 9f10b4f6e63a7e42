"""The E step of EM on one block of sentence pairs: the task that a thread or a remote worker runs.

Each pair is parsed on both sides, and inside-outside gives the expected count of each rule in it.
If asked, rule arithmetic (`arithmetic.py`) also proposes new rules, each by combining two rules of
the parse, its *operands*. A block's result is a dict of flat arrays, which `em.py` stores on disk:

    outcomes     per pair, the parser's `Outcome`
    inside       per pair, ln of its inside probability, or 0 if it has no parse
    starts       where each pair starts in the next two arrays
    used         the numbers of the rules that the pair uses
    counts       their expected counts

    keys         per proposal, the hash of the new rule
    proposers    the pair that proposed it, counted within the block
    weights      the product of its two operands' posteriors
    operands     the numbers of those two rules, side by side

The proposed rules themselves follow, as the arrays of `rule_arrays`.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import row_keys
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import RuleTable, numbered_rule_parts
from scfgjit.core.structs import NONE
from scfgjit.decoding.forced.coverage import COVERAGE_OWNER
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.formats.rules.arrays import rule_arrays
from scfgjit.grammar.store import RuleStore
from scfgjit.jobs.workers import Shared
from scfgjit.model.model import Model
from scfgjit.search.bilingual.parser import BilingualParser, Outcome
from scfgjit.search.bilingual.settings import ParseLimits
from scfgjit.training.enrich.arithmetic import (
    PROPOSAL,
    Arithmetic,
    Operands,
    add_operands,
    pick_operands,
)

_MIN_OPERAND_POSTERIOR = 0.05  # a less probable use of a rule is no operand of rule arithmetic


class PairValues(NamedTuple):
    """A sparse matrix with a row for each sentence pair of a block, and a column for each rule."""

    rules: Ragged  # per pair, the numbers of the rules that have a value
    values: np.ndarray  # parallel to `rules.values`


class Block(NamedTuple):
    """The sentence pairs of one task."""

    source: list[list[str]]
    target: list[list[int]]  # word numbers, with <s> and </s>
    # Rule scores with each pair's counts left out. For that pair they override `EStep.scores`.
    pair_scores: PairValues | None


def rule_keys(rules: RuleTable) -> np.ndarray:
    """Return a hash of each rule's label and two sides."""
    return row_keys(rules.target, row_keys(rules.source, rules.label))


def _proposal_arrays(
    rules: RuleTable, proposals: np.ndarray, per_pair: np.ndarray
) -> dict[str, np.ndarray]:
    """Return a block's arrays of proposals, as the module's docstring lists them.

    `proposals` has a PROPOSAL record for each of `rules`, and `per_pair` says how many of them each
    pair made. If a pair proposes a rule more than once, only the highest weight is kept.
    """
    keys = rule_keys(rules)
    pairs = np.repeat(np.arange(len(per_pair), dtype=np.int32), per_pair)
    order = np.lexsort((-proposals["weight"], keys, pairs))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (np.diff(keys[order]) != 0) | (np.diff(pairs[order]) != 0)
    rows = order[is_first]
    return {
        "keys": keys[rows],
        "proposers": pairs[rows],
        "weights": proposals["weight"][rows],
        "operands": np.column_stack([proposals["first"], proposals["second"]])[rows].reshape(-1),
        **rule_arrays(rules.take(rows)),
    }


def _operand_labels(model: Model, only_label: int) -> np.ndarray:
    """Return the label of each rule that may be an operand, and NONE for any other, such as glue.

    `only_label` is the grammar's nonterminal if it has just one, or else NONE. The *coverage*
    rules, which are added so that more pairs parse, qualify only in a grammar with one label. In
    any other grammar they have a label that the finished model will lack.
    """
    is_usable = [
        table.role == Role.RULES or (table.owner == COVERAGE_OWNER and only_label != NONE)
        for table in model.recipe.tables
    ]
    labels = np.full(len(model.rules), NONE, np.int32)
    table_ranges = itertools.pairwise(model.recipe.table_starts())
    for first, end in itertools.compress(table_ranges, is_usable):
        for rows, part in numbered_rule_parts(
            functools.partial(model.rules.parts, first, end), first
        ):
            labels[rows] = part.label
    return labels


def _propose_rules(
    arithmetic: Arithmetic, parser: BilingualParser, store: RuleStore
) -> tuple[RuleTable, np.ndarray]:
    """Return the new rules from the last parse, and a PROPOSAL record for each.

    The records name the operands by their numbers in `store`.
    """
    pick_operands(arithmetic.operands, parser.sums)
    numbers = arithmetic.operands.fetch_rules(store)
    add_operands(arithmetic)
    proposals = arithmetic.proposals.array.copy()
    proposals["first"] = numbers[proposals["first"]]
    proposals["second"] = numbers[proposals["second"]]
    return arithmetic.new_rules(), proposals


@dataclass(frozen=True)
class EStep:
    """The settings of an E step, which can be pickled for a cluster."""

    model: Shared[Model]  # a handle, which each process calls to get the value
    scores: Shared[np.ndarray]  # per rule, the natural logarithm of its weight
    parsing: ParseLimits
    min_count: float  # a pair's smaller expected counts are dropped
    proposes: bool  # whether to do rule arithmetic too

    def __call__(self) -> Callable[[Block], dict[str, np.ndarray]]:
        """Set up this process, and return the function that turns a block into its arrays."""
        model, scores = self.model(), self.scores()
        space = model.search_space()
        lexicon = Lexicon(model)
        if self.proposes:
            labels = model.ordinary_labels()
            only_label = labels[0] if len(labels) == 1 else NONE
            operand_labels = _operand_labels(model, only_label)
        per_thread = threading.local()

        def run_block(block: Block) -> dict[str, np.ndarray]:
            if not hasattr(per_thread, "parser"):
                per_thread.parser = BilingualParser(space, scores, self.parsing)
                per_thread.arithmetic = None
                if self.proposes:
                    per_thread.parser.sums.min_use_posterior = _MIN_OPERAND_POSTERIOR
                    operands = Operands(rule_labels=operand_labels)
                    per_thread.arithmetic = Arithmetic(operands=operands, only_label=only_label)
            parser, arithmetic = per_thread.parser, per_thread.arithmetic
            return self._parse_block(block, model.rules, lexicon, parser, arithmetic)

        return run_block

    def _parse_block(
        self,
        block: Block,
        store: RuleStore,
        lexicon: Lexicon,
        parser: BilingualParser,
        arithmetic: Arithmetic | None,
    ) -> dict[str, np.ndarray]:
        """Return a block's arrays. `arithmetic` is None if no rules are to be proposed."""
        pair_count = len(block.source)
        outcomes = np.zeros(pair_count, np.int8)
        inside = np.zeros(pair_count)
        rules_per_pair, proposals_per_pair = np.zeros((2, pair_count), np.int64)
        # The empty arrays let the lists be concatenated even if no pair parses.
        used_rules = [np.zeros(0, np.int32)]
        counts = [np.zeros(0)]
        proposals = [np.zeros(0, PROPOSAL)]
        new_rules = []
        for pair, (words, target) in enumerate(zip(block.source, block.target)):
            if block.pair_scores is not None:
                row = slice(*block.pair_scores.rules.starts[pair : pair + 2])
                parser.target_matcher.override_rules.assign(block.pair_scores.rules.values[row])
                parser.target_matcher.override_scores.assign(block.pair_scores.values[row])
            source = lexicon.encode(words)
            outcomes[pair] = parser.parse(source, target, with_counts=True)
            if outcomes[pair] != Outcome.PARSED:
                continue
            pair_rules, pair_counts = parser.counts(self.min_count)
            used_rules.append(pair_rules)
            counts.append(pair_counts)
            rules_per_pair[pair] = len(pair_rules)
            inside[pair] = parser.totals().inside
            if arithmetic is not None:
                arithmetic.source_words.assign(source.words)
                arithmetic.target_words.assign(target)
                proposed_rules, records = _propose_rules(arithmetic, parser, store)
                new_rules.append(proposed_rules)
                proposals.append(records)
                proposals_per_pair[pair] = len(proposed_rules)
        return {
            "outcomes": outcomes,
            "inside": inside,
            "starts": starts_from_lengths(rules_per_pair),
            "used": np.concatenate(used_rules),
            "counts": np.concatenate(counts).astype(np.float32),
            **_proposal_arrays(
                RuleTable.concatenate(new_rules), np.concatenate(proposals), proposals_per_pair
            ),
        }
