"""What a caller tells the search: how hard to try, and which results to return."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from scfgjit.core.recipe import Recipe
from scfgjit.search.effort import CHRF_BEAM, DEFAULT_BEAM


@dataclass(frozen=True)
class SearchSettings:
    """The limits on the search of each sentence."""

    beam: int | None  # 0 is exact search; None is the default for the model
    # How far below the best a parse may score in the first pass (see effort.py). None derives it
    # from the beam, and 0 turns it off.
    threshold: float | None
    max_unary_chain: int  # the most unary rules in a row on one span
    # Seconds for a sentence, and again for a retry with a narrower beam; 0 is no limit.
    time_limit: float = 0.0

    def beam_for(self, recipe: Recipe) -> int:
        """Return the beam, which by default is the model's, or else follows from its metric."""
        if self.beam is not None:
            return self.beam
        # The trained beam suffices only for the best translation. A network gains from a better
        # list, and takes far longer than the search anyway.
        if recipe.default_beam > 0 and not recipe.neural:
            return recipe.default_beam
        return CHRF_BEAM if recipe.tuning_metric == "chrf" else DEFAULT_BEAM


class OutputOptions(NamedTuple):
    """The results that are wanted for each sentence."""

    k: int = 1  # the length of the k-best list
    distinct: bool = False  # list each target string only once
    with_cells: bool = False  # count the work on each span
    with_forest: bool = False  # return the search's hypergraph
    min_k: int = 0  # accept this many derivations without widening the beam; 0 means k
    # The search ignores the last two; decoding/rescoring/ reads them. `mbr` names the metric for
    # minimum Bayes risk reranking, or is empty.
    mbr: str = ""
    with_confidences: bool = False  # estimate a confidence for each word of the translation
