"""From the sums that each pair proposed to the new rules that several pairs agree on."""

from __future__ import annotations

import contextlib
import dataclasses
from pathlib import Path

import numpy as np

from scfgjit.core.mapped import release
from scfgjit.core.numbering import Numbering
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import NONE
from scfgjit.formats.archive import read_archive
from scfgjit.formats.rules.arrays import rules_from
from scfgjit.grammar.store import RuleStore
from scfgjit.model.digests import digest
from scfgjit.model.spill import Spill
from scfgjit.training.enrich.em import Counts
from scfgjit.training.enrich.expectation import PairValues, rule_keys

_GROUP_BITS = 6  # of a key: they choose its file
_RULES_AT_ONCE = 1 << 16


def _numbered(block: dict[str, np.ndarray], numbering: Numbering) -> tuple[np.ndarray, np.ndarray]:
    """Per proposal, its rule's number or NONE, and its weight."""
    return numbering.find(block["keys"].view(np.int64)), block["weights"].view(np.float64)


def _with_summed_features(new: RuleTable, old: RuleStore, operands: np.ndarray) -> RuleTable:
    parts = old.take(operands.reshape(-1))
    release(old.data.array)
    cells, places = np.unique(
        parts.features.row_numbers() // 2 << 32 | parts.features.values, return_inverse=True
    )
    starts = starts_of(np.bincount(cells >> 32, minlength=len(new)))
    values = np.bincount(places, parts.values, len(cells)).astype(np.float32)
    return dataclasses.replace(new, features=Ragged(starts, cells.astype(np.int32)), values=values)


def _agreed_keys(blocks: list[Path], min_pairs: int, spill: Spill) -> np.ndarray:
    """In rising order. Most rules have one proposer, and even their keys would fill the memory."""
    half, agreed = 1 << _GROUP_BITS - 1, []
    bounds = np.arange(1 - half, half) << 64 - _GROUP_BITS
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context(spill.file()) for _ in range(2 * half)]
        for path in blocks:
            keys = np.sort(read_archive(path).arrays["keys"].view(np.int64))
            for file, own in zip(files, np.split(keys, np.searchsorted(keys, bounds))):
                file.write(own.data)
        for file in files:
            file.seek(0)
            keys, proposers = np.unique(np.frombuffer(file.read(), np.int64), return_counts=True)
            agreed.append(keys[proposers >= min_pairs])
    return np.concatenate(agreed)


def _unknown_keys(keys: np.ndarray, old: RuleStore) -> np.ndarray:
    numbering, is_new = Numbering(), np.ones(len(keys), bool)
    numbering.of(keys)
    for part in old.parts(0, len(old)):
        known = numbering.find(rule_keys(part))
        is_new[known[known != NONE]] = False
    return keys[is_new]


def agreed_rules(
    old: RuleStore, counts: Counts, min_pairs: int, spill: Spill
) -> tuple[RuleTable, Counts]:
    """The new rules, and the counts with theirs appended. A rule's features are its operands'."""
    keys, numbering = _unknown_keys(_agreed_keys(counts.files, min_pairs, spill), old), Numbering()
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
    parts.clear()
    summed = np.concatenate(operands)[order]
    for first in range(0, len(new), _RULES_AT_ONCE):
        end = first + _RULES_AT_ONCE
        parts.append(_with_summed_features(new.run(first, end), old, summed[first:end]))
    new = RuleTable.concatenate(parts)
    files, old_counts = counts.files, counts.of_block  # so that the old totals can be freed

    def of_block(number: int) -> PairValues:
        before, block = old_counts(number), read_archive(files[number]).arrays
        own, weights = _numbered(block, numbering)
        kept = own != NONE
        pairs = np.append(before.rules.row_numbers(), block["proposers"].view(np.int32)[kept])
        order = np.argsort(pairs, kind="stable")
        rules = np.concatenate([before.rules.values, old_count + own[kept]])[order]
        starts = starts_of(np.bincount(pairs, minlength=len(before.rules)))
        return PairValues(Ragged(starts, rules), np.append(before.values, weights[kept])[order])

    key, total = digest(counts.key, min_pairs), np.append(counts.total, total)
    return new, dataclasses.replace(counts, key=key, total=total, of_block=of_block)
