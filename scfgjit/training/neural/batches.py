"""Cut sentence pairs into batches of like lengths."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.neural.pieces import BORDER, MAX_PIECES, PADDING


class PiecePairs(NamedTuple):
    """Sentence pairs as the network's pieces."""

    source: Ragged
    target: Ragged

    def widths(self) -> np.ndarray:
        """Return the room that each pair takes in a batch."""
        return np.asarray(np.maximum(self.source.lengths(), self.target.lengths()) + 1)

    def where(self, is_wanted: np.ndarray) -> PiecePairs:
        """Return those of the wanted pairs that are short enough for the network."""
        rows = np.flatnonzero(is_wanted & (self.widths() <= MAX_PIECES))
        return PiecePairs(self.source.take(rows), self.target.take(rows))

    def batches(self, batch_pieces: int, seed: int) -> list[np.ndarray]:
        """Return the pairs' numbers in random batches. Their count does not depend on the seed."""
        rng, widths = np.random.default_rng(seed), self.widths()
        batches = []
        order = np.lexsort([rng.random(len(widths)), widths])
        while len(order):
            rooms = widths[order[:batch_pieces]] * np.arange(1, min(batch_pieces, len(order)) + 1)
            count = max(1, int(np.searchsorted(rooms, batch_pieces, "right")))
            batches.append(order[:count])
            order = order[count:]
        return [batches[at] for at in rng.permutation(len(batches))]

    def padded(self, batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return a matrix for each side, in whose rows a border follows the pieces."""
        return _padded(self.source.take(batch)), _padded(self.target.take(batch))


def _padded(rows: Ragged) -> np.ndarray:
    lengths = rows.lengths()
    matrix = np.full((len(rows), lengths.max() + 1), PADDING, np.int64)
    matrix[np.arange(matrix.shape[1]) < lengths[:, None]] = rows.values
    matrix[np.arange(len(rows)), lengths] = BORDER
    return matrix
