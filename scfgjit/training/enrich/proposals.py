"""From the sums that each pair proposed to the new rules that several pairs agree on."""

from __future__ import annotations

import dataclasses

import numpy as np

from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.archive import read_archive
from scfgjit.formats.rule_arrays import rules_from
from scfgjit.model.digests import digest
from scfgjit.training.enrich.em import Counts
from scfgjit.training.enrich.expectation import PairValues, rule_keys


def _numbered(block: dict[str, np.ndarray], numbering: Numbering) -> tuple[np.ndarray, np.ndarray]:
    """Per proposal, its rule's number or NONE, and its weight."""
    return numbering.find(block["keys"].view(np.int64)), block["weights"].view(np.float64)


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
    # Keys first: most rules have one proposer, and all of them would not fit in memory.
    keys = np.concatenate(
        [read_archive(p).arrays["keys"].view(np.int64).copy() for p in counts.files]
    )
    keys, proposers = np.unique(keys, return_counts=True)
    keys = keys[proposers >= min_pairs]
    numbering = Numbering()
    numbering.of(keys)
    keys = np.delete(keys, (known := numbering.find(rule_keys(old)))[known != NONE])
    numbering = Numbering()
    numbering.of(keys)

    total, parts, numbers, operands = np.zeros(len(keys)), [], [], []
    for path in counts.files:
        block = read_archive(path).arrays
        own, weights = _numbered(block, numbering)
        found, rows = np.unique(own, return_index=True)
        rows = rows[found != NONE]
        rows = rows[total[own[rows]] == 0]
        parts.append(rules_from(block).take(rows))
        numbers.append(own[rows])
        operands.append(block["operands"].view(np.int32).reshape(-1, 2)[rows])
        np.add.at(total, own[own != NONE], weights[own != NONE])
    order, old_count = np.argsort(np.concatenate(numbers)), len(old)
    new = RuleTable.concatenate(parts).take(order)
    new = _with_summed_features(new, old, np.concatenate(operands)[order])

    def of_block(number: int) -> PairValues:
        before, block = counts.of_block(number), read_archive(counts.files[number]).arrays
        own, weights = _numbered(block, numbering)
        kept = own != NONE
        pairs = np.append(before.rules.row_numbers(), block["proposers"].view(np.int32)[kept])
        order = np.argsort(pairs, kind="stable")
        rules = np.concatenate([before.rules.values, old_count + own[kept]])[order]
        starts = starts_of(np.bincount(pairs, minlength=len(before.rules)))
        return PairValues(Ragged(starts, rules), np.append(before.values, weights[kept])[order])

    key, total = digest(counts.key, min_pairs), np.append(counts.total, total)
    return new, dataclasses.replace(counts, key=key, total=total, of_block=of_block)
