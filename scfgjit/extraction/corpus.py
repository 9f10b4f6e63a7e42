"""A parallel text as arrays, and its word alignment."""

from __future__ import annotations

import collections
import itertools
import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import fault, quoted
from scfgjit.core.ragged import Ragged, starts_of
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.core.vocabulary import COPY, Vocabulary
from scfgjit.formats.files import (
    ODD_SPACE,
    PathLike,
    filled_length,
    has_odd_space,
    read_lines,
    tokens,
    unequal_lengths,
)

_LINK = re.compile(r"([0-9]{1,9})-([0-9]{1,9})")
_LINES_AT_ONCE = 10_000


@dataclass(frozen=True)
class Corpus:
    path: PathLike  # of the source side
    line_count: int  # without blank pairs at the end
    lines: np.ndarray  # of the pairs that are used, from 0
    source: Ragged
    target: Ragged
    skipped: dict[str, int]  # by cause

    def read_beside(self, path: PathLike) -> list[str]:
        """A file with a line for each pair."""
        lines = list(read_lines(path))
        if not filled_length(lines) <= self.line_count <= len(lines):
            if len(lines) > self.line_count and lines[0].count("(") > lines[0].count(")"):
                raise fault(path, 1, "the tree goes on past its line; put each tree on one line")
            raise unequal_lengths(path, len(lines), self.path, self.line_count)
        return lines


def encode(lines: Sequence[str], words: Vocabulary) -> Ragged:
    parts = [Ragged.from_rows([])]
    for first in range(0, len(lines), _LINES_AT_ONCE):
        split = [tokens(line) for line in lines[first : first + _LINES_AT_ONCE]]
        numbers = np.array(words.intern_all(itertools.chain(*split)), np.int32)
        parts.append(Ragged(starts_of(np.array([len(line) for line in split])), numbers))
    return Ragged.concatenate(parts)


def has_markers(text: Ragged) -> np.ndarray:
    """Which lines have a word that the model reserves, such as `<s>`."""
    return np.asarray(text.row_sums(text.values <= COPY) > 0)


def usable_pairs(
    source_path: PathLike,
    source_lines: Sequence[str],
    target_lines: Sequence[str],
    words: Vocabulary,
    max_length: int,
    max_ratio: float,
) -> Corpus:
    source, target = encode(source_lines, words), encode(target_lines, words)
    shorter, longer = np.sort([source.lengths(), target.lengths()], axis=0)
    faults = {
        "empty": shorter == 0,
        "overlong": longer > max_length,
        "mismatched": longer > max_ratio * shorter,
        "with <s>, </s> or <unk>": has_markers(source) | has_markers(target),
    }
    usable, skipped = np.ones(len(source), bool), collections.Counter[str]()
    for cause, has_it in faults.items():
        skipped[cause] = int((usable & has_it).sum())
        usable &= ~has_it
    if not usable.any():
        raise fault(source_path, None, "no sentence pair is usable")
    rows = np.flatnonzero(usable)
    if odd := sum(map(has_odd_space, itertools.chain(source_lines, target_lines))):
        logging.getLogger("scfgjit").warning(f"{odd:,} lines of the text have {ODD_SPACE}")
    count = max(map(filled_length, (source_lines, target_lines)))
    return Corpus(source_path, count, rows, source.take(rows), target.take(rows), dict(+skipped))


def read_links(path: PathLike, corpus: Corpus) -> Ragged:
    """Lines of `0-0 1-2`, source first; each row comes out sorted."""
    lines = corpus.read_beside(path)
    rows = []
    lengths = zip(corpus.source.lengths().tolist(), corpus.target.lengths().tolist())
    for number, (source_length, target_length) in zip(corpus.lines.tolist(), lengths):
        row = set()
        for token in tokens(lines[number]):
            if not (link := _LINK.fullmatch(token)):
                raise fault(path, number + 1, f"{quoted(token)} is not a link such as 0-1")
            source, target = int(link[1]), int(link[2])
            if source >= source_length or target >= target_length:
                sizes = f"{source_length} source and {target_length} target words"
                raise fault(path, number + 1, f"the link {token} points outside the pair's {sizes}")
            row.add(source << LINK_BITS | target)
        rows.append(sorted(row))
    return Ragged.from_rows(rows)
