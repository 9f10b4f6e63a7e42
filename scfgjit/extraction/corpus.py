"""A parallel text as arrays."""

from __future__ import annotations

import collections
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.ragged import Ragged
from scfgjit.core.vocabulary import COPY, Vocabulary
from scfgjit.extraction.sentences import encode as encode
from scfgjit.extraction.sentences import lines_with, only_lines
from scfgjit.formats.io.files import (
    BLANKS,
    ODD_SPACE,
    PathLike,
    has_odd_space,
    read_chunks,
    unequal_lengths,
)

Part = TypeVar("Part")


@dataclass(frozen=True)
class Corpus:
    path: PathLike  # of the source side
    line_count: int  # without blank pairs at the end
    lines: np.ndarray  # of the pairs that are used, from 0
    source: Ragged
    target: Ragged
    skipped: dict[str, int]  # by cause

    def read_beside(self, path: PathLike, read: Callable[[int, bytes], Part]) -> list[Part]:
        """What `read` makes of each chunk of a file with a line for each pair.

        A wrong number of lines is reported first, since it explains any other fault.
        """
        parts, failure, count, filled, head = [], None, 0, 0, b""
        for first_line, chunk in read_chunks(path):
            head = chunk[: chunk.index(b"\n")] if first_line == 1 else head
            if text := chunk.rstrip(BLANKS.encode()):
                filled = first_line + text.count(b"\n")
            count += chunk.count(b"\n")
            try:
                if failure is None:
                    parts.append(read(first_line, chunk))
            except ScfgjitError as error:
                failure = error
        if not filled <= self.line_count <= count:
            if count > self.line_count and head.count(b"(") > head.count(b")"):
                raise file_error(
                    path, 1, "the tree goes on past its line; put each tree on one line"
                )
            raise unequal_lengths(path, count, self.path, self.line_count)
        if failure is not None:
            raise failure
        return parts


def has_markers(text: Ragged) -> np.ndarray:
    """Which lines have a word that the model reserves, such as `<s>`."""
    return lines_with(text, text.values <= COPY)


def _filled_length(*texts: Ragged) -> int:
    """Without the blank lines at the end, which editors add and drop."""
    return max(int(np.searchsorted(text.starts, text.starts[-1])) for text in texts)


def paired(
    source_path: PathLike, source: Ragged, target_path: PathLike, target: Ragged
) -> tuple[Ragged, Ragged]:
    """Texts of as many lines each, but for blank ones at the end."""
    if len(source) == 0:
        raise file_error(source_path, None, "the file has no lines")
    length = min(len(source), len(target))
    if _filled_length(source, target) > length:
        raise unequal_lengths(target_path, len(target), source_path, len(source))
    return source.run(0, length), target.run(0, length)


def usable_pairs(
    source_path: PathLike,
    source: Ragged,
    target: Ragged,
    words: Vocabulary,
    max_length: int,
    max_ratio: float,
) -> Corpus:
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
        raise file_error(source_path, None, "no sentence pair is usable")
    if (is_odd := np.array(list(map(has_odd_space, words.strings())))).any():
        odd = sum(lines_with(text, is_odd[text.values]).sum() for text in (source, target))
        logging.getLogger("scfgjit").warning(f"{odd:,} lines of the text have {ODD_SPACE}")
    count, rows = _filled_length(source, target), np.flatnonzero(usable)
    source, target = only_lines(source, usable), only_lines(target, usable)
    return Corpus(source_path, count, rows, source, target, dict(+skipped))
