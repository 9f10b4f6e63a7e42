"""Collect the entries of a raw corpus for the translation memory, before training alters them.

Training reduces each pair to one line, drops accelerators and repeats, and holds some pairs out.
The memory wants every entry as it was written, and the links that training finds for it. The two
are matched by a hash of the pair as training sees it.
"""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from scfgjit.core.structs import NONE
from scfgjit.formats.pairs.pairs import Pairs, as_one_line
from scfgjit.text.corpus_warnings import count_with_noun
from scfgjit.text.raw.accelerators import without_accelerators
from scfgjit.tm.stored_texts import MAX_CHARACTERS, Approved, StoredTexts, approved_in


class ApprovedPairs(NamedTuple):
    """The distinct entries of a corpus, numbered in the order of its files."""

    texts: StoredTexts
    hashes: np.ndarray  # per entry; see `_hashes`
    tagged: list[tuple[str, str]]  # the entries with XLIFF's inline tags, which training omits

    def find_among(self, pairs: Iterable[tuple[str, str]]) -> np.ndarray:
        """Return for each entry its first index among some pairs of training, or NONE."""
        hashes = _hashes(pairs)
        # Hashes vary by process, but the choice among repeats must not.
        order = np.argsort(hashes, kind="stable")
        places = np.searchsorted(hashes[order], self.hashes)
        is_found = np.append(hashes[order], 0)[places] == self.hashes
        return np.where(is_found, np.append(order, NONE)[places], NONE)


def _hashes(pairs: Iterable[tuple[str, str]]) -> np.ndarray:
    """Return a hash of each pair's two sides as single lines. It holds within one process."""
    sides = ((as_one_line(source), as_one_line(target)) for source, target in pairs)
    return np.fromiter(map(hash, sides), np.int64)


def collect_approved(files: Sequence[Pairs]) -> ApprovedPairs:
    """Return the entries of these files. One that repeats keeps its first place, and a count."""
    distinct: dict[tuple[str, str, str], Approved] = {}
    overlong = 0
    for pair in approved_in(files):
        if max(len(pair.source), len(pair.target)) > MAX_CHARACTERS:
            overlong += 1
        elif (first := distinct.setdefault(pair[:3], pair)) is not pair:
            distinct[pair[:3]] = first._replace(occurrences=first.occurrences + 1)
    if overlong:
        logging.getLogger("scfgjit").warning(
            f"the translation memory leaves out {count_with_noun(overlong, 'pair')} "
            f"of more than {MAX_CHARACTERS:,} characters"
        )
    pairs = list(distinct.values())
    del distinct
    as_trained = (
        without_accelerators(as_one_line(pair.source), as_one_line(pair.target)) for pair in pairs
    )
    tagged = [
        without_accelerators(as_one_line(pair.source), as_one_line(pair.target))
        for pair in pairs
        if "<g1>" in pair.source or "<x1/>" in pair.source
    ]
    return ApprovedPairs(StoredTexts.of(pairs), _hashes(as_trained), tagged)
