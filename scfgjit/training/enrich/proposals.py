"""From the sums that each pair proposed to the new rules that several pairs agree on."""

from __future__ import annotations

import dataclasses
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfgjit.core.numbering import Numbering, row_keys
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.archive import load_arrays
from scfgjit.model.digests import digest
from scfgjit.model.storage import rules_from
from scfgjit.training.enrich.em import Counts
from scfgjit.training.enrich.expectation import PairValues


class _Block(NamedTuple):
    rules: RuleTable
    keys: np.ndarray
    pairs: np.ndarray
    weights: np.ndarray
    operands: np.ndarray
    pair_count: int


def rule_keys(rules: RuleTable) -> np.ndarray:
    return row_keys(rules.target, row_keys(rules.source, rules.label))


def _read(path: Path) -> _Block:
    """Each pair's proposals, each rule once: by the operands that were the most probable."""
    arrays = load_arrays(path)
    rules, weights = rules_from(arrays), arrays["weights"].view(np.float64)
    lengths: np.ndarray = np.diff(arrays["proposal_starts"].view(np.int64))
    keys, pairs = rule_keys(rules), np.repeat(np.arange(len(lengths)), lengths)
    order = np.lexsort((-weights, keys, pairs))
    is_first = np.ones(len(order), bool)
    is_first[1:] = (keys[order][1:] != keys[order][:-1]) | (pairs[order][1:] != pairs[order][:-1])
    rows, operands = order[is_first], arrays["operands"].view(np.int32).reshape(-1, 2)
    return _Block(
        rules.take(rows), keys[rows], pairs[rows], weights[rows], operands[rows], len(lengths)
    )


def _with_summed_features(new: RuleTable, old: RuleTable, operands: np.ndarray) -> RuleTable:
    parts = old.take(operands.reshape(-1))
    cells, places = np.unique(
        parts.features.row_numbers() // 2 << 32 | parts.features.values, return_inverse=True
    )
    starts = starts_of(np.bincount(cells >> 32, minlength=len(new)))
    values = np.bincount(places, parts.values, len(cells)).astype(np.float32)
    return dataclasses.replace(new, features=Ragged(starts, cells.astype(np.int32)), values=values)


def agreed_rules(old: RuleTable, counts: Counts, min_pairs: int) -> tuple[RuleTable, Counts]:
    """The new rules, and the counts with theirs appended. A rule's features are its operands'."""
    keys = np.concatenate([_read(path).keys for path in counts.files])
    keys, proposers = np.unique(keys, return_counts=True)
    keys = keys[proposers >= min_pairs]
    numbering = Numbering()
    numbering.of(keys)
    keys = np.delete(keys, (known := numbering.find(rule_keys(old)))[known != NONE])
    numbering = Numbering()
    numbering.of(keys)

    total, parts, numbers, operands = np.zeros(len(keys)), [], [], []
    for block in map(_read, counts.files):
        found, rows = np.unique(own := numbering.find(block.keys), return_index=True)
        rows = rows[found != NONE]
        rows = rows[total[own[rows]] == 0]
        parts.append(block.rules.take(rows))
        numbers.append(own[rows])
        operands.append(block.operands[rows])
        np.add.at(total, own[own != NONE], block.weights[own != NONE])
    order, old_count = np.argsort(np.concatenate(numbers)), len(old)
    new = RuleTable.concatenate(parts).take(order)
    new = _with_summed_features(new, old, np.concatenate(operands)[order])

    def of_block(number: int) -> PairValues:
        before, block = counts.of_block(number), _read(counts.files[number])
        kept = (own := numbering.find(block.keys)) != NONE
        pairs = np.concatenate([before.rules.row_numbers(), block.pairs[kept]])
        order = np.argsort(pairs, kind="stable")
        rules = np.concatenate([before.rules.values, old_count + own[kept]])[order]
        starts = starts_of(np.bincount(pairs, minlength=block.pair_count))
        return PairValues(
            Ragged(starts, rules), np.append(before.values, block.weights[kept])[order]
        )

    key, total = digest(counts.key, min_pairs), np.append(counts.total, total)
    return new, dataclasses.replace(counts, key=key, total=total, of_block=of_block)
