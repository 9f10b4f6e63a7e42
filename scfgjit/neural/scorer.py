"""Scores the translations of one source with a stored network, on one core."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence

import numpy as np
import torch

from scfgjit.core.recipe import NeuralRecipe
from scfgjit.neural.network import Network
from scfgjit.neural.pieces import BORDER, Pieces
from scfgjit.neural.prefix_tree import prefix_trees


@contextlib.contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Set the number of PyTorch's threads for a block, and then restore the program's own."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


class Scorer:
    """A network with its vocabulary. Threads can share it."""

    def __init__(self, recipe: NeuralRecipe, weights: bytes) -> None:
        self.pieces = Pieces(recipe.vocabulary)
        self._network = Network.from_bytes(recipe.shape, len(self.pieces), weights)

    def log_probabilities(self, source: list[int], translations: Sequence[list[int]]) -> np.ndarray:
        """Return ln p(translation | source) for each translation. All are lists of pieces."""
        network, totals = self._network, np.zeros(len(translations))
        # The decoder's own threads each take a line, so more here would only compete with them.
        with torch.inference_mode(), using_threads(1):
            sources = torch.tensor([[*source, BORDER]])
            encoded = network.encode(sources)
            for tree in prefix_trees(translations):
                pieces, depths = torch.from_numpy(tree.pieces), torch.from_numpy(tree.depths)
                # A boolean mask would make PyTorch take a slower path.
                mask = torch.where(torch.from_numpy(tree.is_masked), -torch.inf, 0.0)
                (states,) = network.decode(sources, encoded, pieces[None], depths, mask)
                by_node = network.logits(states).log_softmax(dim=1).numpy()
                steps = by_node[tree.paths.values, tree.next_pieces].astype(float)
                totals[tree.ranks] = tree.paths.row_sums(steps)
        return totals
