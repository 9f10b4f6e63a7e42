"""Tokenises and aligns new pairs, with the aligner of training and the counts that it left.

Those counts never change, so a pair's links do not depend on what else has been learned. That is
why forgetting a pair leaves no trace of it. Two words that training has not seen together are more
likely to be linked if they are spelled alike.
"""

from __future__ import annotations

import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rapidfuzz.distance import Indel
from rapidfuzz.process import cdist

from scfgjit.alignment.counts import FERTILITIES
from scfgjit.alignment.placeholder_links import force_links_of_pair
from scfgjit.alignment.sampler import COPY_PRIOR, TRANSLATION_PRIOR, NewPairSampler, SideTotals
from scfgjit.alignment.symmetrize import symmetrize
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.vocabulary import Lookup, Vocabulary
from scfgjit.formats.pairs.pairs import as_one_line
from scfgjit.text.raw.accelerators import without_accelerators
from scfgjit.text.raw.joiners import strip_joiners
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.tm.word_counts import (
    MAX_JUMP,
    SOURCE,
    TARGET,
    CountLookup,
    WordCounts,
)

MAX_ALIGNED_LENGTH = 400  # tokens on a side; a longer pair serves only as an exact match

_MIN_LIKENESS = 0.55  # of two spellings, below which they are taken to be unrelated
_MIN_LETTERS = 4  # shorter words are often alike by chance
_DIRECTIONS = 2  # The sampler counts a link once for each.


class AlignedPair(NamedTuple):
    """A pair in a model's tokens. All three lists are empty if it cannot be aligned."""

    source: list[str]
    target: list[str]
    links: list[int]  # source position << LINK_BITS | target position, sorted


def _spelling_priors(source: Sequence[str], target: Sequence[str]) -> np.ndarray:
    """Return the pseudo-count of a link between each source and each target token."""
    sides = [[strip_joiners(form).lower() for form in forms] for forms in (source, target)]
    likeness = cdist(*sides, scorer=Indel.normalized_similarity, score_cutoff=_MIN_LIKENESS)
    is_long = [np.array([len(word) >= _MIN_LETTERS for word in words]) for words in sides]
    likeness *= np.outer(*is_long) | (likeness == 1)
    return np.asarray(TRANSLATION_PRIOR + COPY_PRIOR * likeness**2)


def _side_totals(counts: WordCounts, side: int) -> SideTotals:
    jumps = counts.jumps.array.reshape(2, -1)[side]
    is_seen = counts.linked.array[side::2] | counts.unlinked.array[side::2]
    return SideTotals(
        jumps=np.pad(jumps, MAX_ALIGNED_LENGTH + 1 - MAX_JUMP),
        fertilities=counts.fertilities.array.reshape(2, FERTILITIES)[side],
        types=int(np.count_nonzero(is_seen)),
        tokens=float(counts.token_totals[side]),
        unlinked=float(counts.unlinked_totals[side]),
    )


class PairAligner:
    """Aligns pairs for a model whose vocabulary is `words`. Threads can share it."""

    def __init__(
        self,
        pipeline: Pipeline,
        counts: WordCounts,
        heuristic: str,
        words: Vocabulary,
    ) -> None:
        self._pipeline, self._heuristic = pipeline, heuristic
        self._words = Lookup(vocabulary=words)
        self._lookup = CountLookup(counts=counts)
        self._sampler = NewPairSampler(_side_totals(counts, SOURCE), _side_totals(counts, TARGET))
        self._lock = threading.Lock()

    def align(self, source_text: str, target_text: str) -> AlignedPair:
        """Return the tokens and links of a pair of raw texts, read as training reads them."""
        texts = without_accelerators(as_one_line(source_text), as_one_line(target_text))
        source, target, placeholder_links, _ = self._pipeline.encode_pair(*texts)
        if not (source and target) or max(len(source), len(target)) > MAX_ALIGNED_LENGTH:
            return AlignedPair([], [], [])
        priors = _spelling_priors(source, target)
        with self._lock:
            lookup = self._lookup
            joint = lookup.look_up(self._words.numbers_of(source), self._words.numbers_of(target))
            translations = _DIRECTIONS * joint + priors
            linked = _DIRECTIONS * lookup.linked.array
            directed = self._sampler.sample(translations, linked, lookup.unlinked.array)
        sides = [Ragged.of_row(links) for links in directed]  # only their lengths are read
        links = symmetrize(sides, directed, self._heuristic).row(0)
        forced = [s << LINK_BITS | t for s, t in placeholder_links]
        return AlignedPair(source, target, force_links_of_pair(links, forced))
