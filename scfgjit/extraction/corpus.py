"""A parallel corpus as arrays of word numbers, without the sentence pairs that are unusable.

Pairs that are empty, too long or of very unequal lengths are skipped. A `Corpus` remembers the line
of each pair that remains, so that files of alignments or trees can be read beside it.
"""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import COPY, Vocabulary
from scfgjit.extraction.sentences import lines_with, select_lines
from scfgjit.formats.io.files import (
    BLANKS,
    ODD_SPACE,
    PathLike,
    has_odd_space,
    read_chunks,
    unequal_lengths_error,
)

Part = TypeVar("Part")


@dataclass(frozen=True)
class Corpus:
    """The sentence pairs that training uses, with a row of `source` and `target` for each."""

    path: PathLike  # the source file, for messages
    line_count: int  # lines of the files, not counting blank pairs at their end
    lines: np.ndarray  # per pair, its line in the files, counted from 0
    source: Ragged
    target: Ragged
    skipped: dict[str, int]  # how many pairs were left out for each cause

    def read_beside(
        self,
        path: PathLike,
        read: Callable[[int, bytes], Part],
        chunks: Iterable[tuple[int, bytes]] | None = None,
    ) -> list[Part]:
        """Read a file that has a line for each line of the corpus, such as its word alignment.

        The file is read in chunks of whole lines. Return `read(first_line, chunk)` for each chunk,
        where `first_line` is the number of its first line, counted from 1. An error from `read` is
        held back until the lines are counted. If their number is wrong, that is reported instead,
        since a missing or extra line is the likely cause of the other error.

        `chunks` are those of the file, if the caller has opened it already.
        """
        parts = []
        failure = None
        line_count = 0
        last_filled_line = 0  # the number of the last line that is not blank
        opening_line = b""
        for first_line, chunk in read_chunks(path) if chunks is None else chunks:
            if first_line == 1:
                opening_line = chunk[: chunk.index(b"\n")]
            if text := chunk.rstrip(BLANKS.encode()):
                last_filled_line = first_line + text.count(b"\n")
            line_count += chunk.count(b"\n")
            try:
                if failure is None:
                    parts.append(read(first_line, chunk))
            except ScfgjitError as error:
                failure = error
        # The file needs a line for each line of the corpus. Any further lines must be blank.
        if not last_filled_line <= self.line_count <= line_count:
            # Too many lines, with a bracket left open in the first, suggest indented parse trees.
            has_open_bracket = opening_line.count(b"(") > opening_line.count(b")")
            if line_count > self.line_count and has_open_bracket:
                raise file_error(
                    path, 1, "the tree goes on past its line; put each tree on one line"
                )
            raise unequal_lengths_error(path, line_count, self.path, self.line_count)
        if failure is not None:
            raise failure
        return parts


def has_reserved_words(text: Ragged) -> np.ndarray:
    """Return, per line, whether it has a word that the model reserves, such as `<s>`."""
    # The reserved words have the lowest numbers in every vocabulary, and COPY is the last of them.
    return lines_with(text, text.values <= COPY)


def _filled_length(*texts: Ragged) -> int:
    """Return the number of lines in the longest text, not counting blank lines at its end."""
    # `starts[-1]` is the number of words. The first line to start there, and all after, are blank.
    return max(int(np.searchsorted(text.starts, text.starts[-1])) for text in texts)


def trim_to_equal_length(
    source_path: PathLike, source: Ragged, target_path: PathLike, target: Ragged
) -> tuple[Ragged, Ragged]:
    """Cut both sides to the same number of lines. Raise an error if that would drop any words."""
    if len(source) == 0:
        raise file_error(source_path, None, "the file has no lines")
    length = min(len(source), len(target))
    if _filled_length(source, target) > length:
        raise unequal_lengths_error(target_path, len(target), source_path, len(source))
    return source.row_range(0, length), target.row_range(0, length)


def usable_pairs(
    source_path: PathLike,
    source: Ragged,
    target: Ragged,
    words: Vocabulary,
    max_length: int,
    max_ratio: float,
) -> Corpus:
    """Make a corpus of the pairs that are fit for training, and count the others by cause.

    A side may have `max_length` words, and `max_ratio` times as many as the other side.
    """
    shorter, longer = np.sort([source.lengths(), target.lengths()], axis=0)
    faults = {
        "empty": shorter == 0,
        "overlong": longer > max_length,
        "mismatched": longer > max_ratio * shorter,
        "with <s>, </s> or <unk>": has_reserved_words(source) | has_reserved_words(target),
    }
    usable = np.ones(len(source), bool)
    skipped = {}
    for cause, has_fault in faults.items():  # a pair is counted under its first fault only
        skipped[cause] = int((usable & has_fault).sum())
        usable &= ~has_fault
    if not usable.any():
        raise file_error(source_path, None, "no sentence pair is usable")
    _warn_of_odd_spaces(source, target, words)
    return Corpus(
        path=source_path,
        line_count=_filled_length(source, target),
        lines=np.flatnonzero(usable),
        source=select_lines(source, usable),
        target=select_lines(target, usable),
        skipped={cause: count for cause, count in skipped.items() if count},
    )


def _warn_of_odd_spaces(source: Ragged, target: Ragged, words: Vocabulary) -> None:
    """Warn if words contain white space at which lines are not split, such as no-break spaces."""
    is_odd = np.array(list(map(has_odd_space, words.strings())))
    if is_odd.any():
        count = sum(lines_with(text, is_odd[text.values]).sum() for text in (source, target))
        logging.getLogger("scfgjit").warning(f"{count:,} lines of the text have {ODD_SPACE}")
