"""Cuts a model's tokens into the network's *pieces*, a small vocabulary that both sides share."""

from __future__ import annotations

import collections
from collections.abc import Iterable, Mapping

from scfgjit.text.memo import Memo
from scfgjit.text.raw.subwords import WORD_START, Segmenter, learn_pieces

# The reserved ids. BORDER stands before and after a sentence.
PADDING, BORDER, UNKNOWN_PIECE = range(3)
MAX_PIECES = 256  # of a sentence; a longer one is neither trained on nor rescored


def _plain(token: str) -> str:
    """Return a token without the characters that a piece cannot have."""
    return "".join(token.replace("\0", "").split())


def learn_vocabulary(counts: Mapping[str, int], size: int) -> str:
    """Return about `size` pieces for tokens with these counts, as `Pieces` takes them."""
    marked: collections.Counter[str] = collections.Counter()
    for token, count in counts.items():
        marked[WORD_START + _plain(token)] += count
    return learn_pieces(marked, size)


class Pieces:
    """Numbers the pieces of tokens. Threads can share it."""

    def __init__(self, vocabulary: str) -> None:
        self._segmenter = Segmenter(vocabulary, fold=str)
        spellings = (line.split()[0] for line in vocabulary.split("\n"))
        self._ids = {piece: number for number, piece in enumerate(spellings, UNKNOWN_PIECE + 1)}
        self._of_token = Memo(self._cut).__getitem__

    def __len__(self) -> int:
        return UNKNOWN_PIECE + 1 + len(self._ids)

    def _cut(self, token: str) -> list[int]:
        first, *others = self._segmenter.cut(_plain(token), WORD_START)
        start = [WORD_START + first] if WORD_START + first in self._ids else [WORD_START, first]
        # The segmenter keeps a letter with its accents, even if they are not one piece.
        runs = ([piece] if piece in self._ids else piece for piece in [*start, *others])
        return [self._ids.get(piece, UNKNOWN_PIECE) for run in runs for piece in run]

    def encode(self, tokens: Iterable[str]) -> list[int]:
        return [piece for token in tokens for piece in self._of_token(token)]
