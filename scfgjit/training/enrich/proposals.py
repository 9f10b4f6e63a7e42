"""Choose the new rules: those that rule arithmetic proposed for several sentence pairs.

Rule arithmetic (`arithmetic.py`) makes a *proposal* by combining two rules of a parse, its
*operands*. A pass of EM writes a file for each *block* of sentence pairs, with the proposals of
each pair (see `expectation.py`). A proposal is known by its *key*, a hash of the new rule. Its
weight serves as the new rule's expected count in that pair.
"""

from __future__ import annotations

import contextlib
import dataclasses
from pathlib import Path

import numpy as np

from scfgjit.core.mapped import release_pages
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged, starts_from_lengths
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.archive import read_archive
from scfgjit.formats.rules.arrays import rules_from_arrays
from scfgjit.grammar.store import RuleStore
from scfgjit.model.digests import digest
from scfgjit.model.spill import Spill
from scfgjit.training.enrich.em import ExpectedCounts
from scfgjit.training.enrich.expectation import PairValues, rule_keys

_GROUP_BITS = 6  # this many high bits of a key choose the temporary file that it is counted in
_RULES_AT_ONCE = 1 << 16  # limits memory: operands are loaded for this many rules at a time


def _agreed_keys(block_files: list[Path], min_pairs: int, spill: Spill) -> np.ndarray:
    """Return the keys that at least `min_pairs` sentence pairs proposed, in rising order.

    Most rules are proposed only once, and even their keys would fill the memory. So the keys are
    first divided among files by their range, and each file is counted by itself.
    """
    half = 1 << (_GROUP_BITS - 1)  # keys are signed
    bounds = np.arange(1 - half, half) << (64 - _GROUP_BITS)  # between the files' ranges
    agreed = []
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(spill.temporary_file()) for _ in range(2 * half)]
        for path in block_files:
            keys = np.sort(read_archive(path).arrays["keys"].view(np.int64))
            for file, group in zip(files, np.split(keys, np.searchsorted(keys, bounds))):
                file.write(group.data)
        for file in files:
            file.seek(0)
            keys, pair_counts = np.unique(np.frombuffer(file.read(), np.int64), return_counts=True)
            agreed.append(keys[pair_counts >= min_pairs])
    return np.concatenate(agreed)


def _without_known_rules(keys: np.ndarray, old_rules: RuleStore) -> np.ndarray:
    """Drop the keys of rules that the grammar has already."""
    numbering = Numbering()
    numbering.intern(keys)
    is_new = np.ones(len(keys), bool)
    for part in old_rules.parts(0, len(old_rules)):
        known = numbering.find(rule_keys(part))
        is_new[known[known != NONE]] = False
    return keys[is_new]


def _numbers_and_weights(
    block: dict[str, np.ndarray], numbering: Numbering
) -> tuple[np.ndarray, np.ndarray]:
    """Return the new rule's number for each proposal of a block, and each proposal's weight.

    The number is NONE if the proposal was not chosen.
    """
    return numbering.find(block["keys"].view(np.int64)), block["weights"].view(np.float64)


def _gather_rules(
    block_files: list[Path], numbering: Numbering
) -> tuple[RuleTable, np.ndarray, np.ndarray]:
    """Read the rules whose keys `numbering` has, in the order of their numbers.

    Return the rules, without features; the two operands of each rule's first proposal; and the sum
    of the weights of all its proposals.
    """
    totals = np.zeros(len(numbering.table.keys))
    parts, part_numbers, operands = [], [], []
    for path in block_files:
        block = read_archive(path).arrays
        numbers, weights = _numbers_and_weights(block, numbering)
        distinct, rows = np.unique(numbers, return_index=True)
        rows = rows[distinct != NONE]
        # Weights are positive, so a total of 0 marks a rule that no earlier block had.
        rows = rows[totals[numbers[rows]] == 0]
        parts.append(rules_from_arrays(block).take(rows))
        part_numbers.append(numbers[rows])
        operands.append(block["operands"].view(np.int32).reshape(-1, 2)[rows])
        is_chosen = numbers != NONE
        np.add.at(totals, numbers[is_chosen], weights[is_chosen])
    order = np.argsort(np.concatenate(part_numbers))
    return RuleTable.concatenate(parts).take(order), np.concatenate(operands)[order], totals


def _with_summed_features(
    rules: RuleTable, old_rules: RuleStore, operands: np.ndarray
) -> RuleTable:
    """Give each rule the sum of the features of its two operands, a row of `operands`."""
    operand_rules = old_rules.take(operands.reshape(-1))
    release_pages(old_rules.data.array)  # the mapped pages that were just read
    # Rows 2n and 2n + 1 are the operands of rule n. Their values are summed by rule and feature.
    rule_numbers = operand_rules.features.row_numbers() // 2
    feature_ids = operand_rules.features.values
    rule_and_feature, indices = np.unique(rule_numbers << 32 | feature_ids, return_inverse=True)
    values = np.bincount(indices, operand_rules.values, len(rule_and_feature)).astype(np.float32)
    features = Ragged.from_keys(rule_and_feature, len(rules))
    return dataclasses.replace(rules, features=features, values=values)


def _append_counts(
    counts: ExpectedCounts, numbering: Numbering, new_totals: np.ndarray, counts_key: str
) -> ExpectedCounts:
    """Extend EM's counts to the new rules, which are numbered after the old ones.

    `counts_key` identifies the extended counts, for the cache of later passes.
    """
    # The function below must not refer to `counts`, so that the old totals can be freed.
    files, old_counts_of_block = counts.files, counts.of_block
    old_rule_count = len(counts.total)

    def of_block(number: int) -> PairValues:
        old = old_counts_of_block(number)
        block = read_archive(files[number]).arrays
        numbers, weights = _numbers_and_weights(block, numbering)
        is_chosen = numbers != NONE
        pairs = np.append(old.rules.row_numbers(), block["proposers"].view(np.int32)[is_chosen])
        rules = np.concatenate([old.rules.values, old_rule_count + numbers[is_chosen]])
        values = np.append(old.values, weights[is_chosen])
        order = np.argsort(pairs, kind="stable")
        starts = starts_from_lengths(np.bincount(pairs, minlength=len(old.rules)))
        return PairValues(Ragged(starts, rules[order]), values[order])

    total = np.append(counts.total, new_totals)
    return dataclasses.replace(counts, key=counts_key, total=total, of_block=of_block)


def agreed_rules(
    old_rules: RuleStore, counts: ExpectedCounts, min_pairs: int, spill: Spill
) -> tuple[RuleTable, ExpectedCounts]:
    """Return the new rules that at least `min_pairs` pairs proposed, and `counts` extended to them.

    `counts` must come from a pass over `old_rules` that proposed rules. A new rule's features are
    the sums of its operands' features.
    """
    numbering = Numbering()
    numbering.intern(_without_known_rules(_agreed_keys(counts.files, min_pairs, spill), old_rules))
    rules, operands, totals = _gather_rules(counts.files, numbering)
    parts = []
    for first in range(0, len(rules), _RULES_AT_ONCE):
        end = first + _RULES_AT_ONCE
        parts.append(_with_summed_features(rules.run(first, end), old_rules, operands[first:end]))
    counts_key = digest(counts.key, min_pairs)
    return RuleTable.concatenate(parts), _append_counts(counts, numbering, totals, counts_key)
