"""The kinds of grammar that `train` can extract, and all that differs between them.

The rest of training asks a kind for its traits, and does not test which kind it is. The traits are
independent of each other, so a kind such as SAMT can pair Hiero's extractor with target trees.

Glue is no trait: every trained model joins pieces of any label, in the way that `--glue` says.
The settings import this module, so it must not import NumPy.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass

from scfgjit.core.recipe import DEFAULT_MAX_SCOPE

# The most source words that a trained model's rule may cover while decoding. Only glue rules join
# longer spans. `--max-span` changes the limit when a model is loaded.
HIERO_DECODING_SPAN = 20
GHKM_DECODING_SPAN = 20


class ExtractionMethod(enum.StrEnum):
    """How rules are cut from a sentence pair. The values are the names in `extraction/tasks.py`."""

    HIERO = "hiero"  # from phrase pairs, with smaller phrase pairs replaced by gaps
    GHKM = "ghkm"  # from fragments of the target tree


@dataclass(frozen=True)
class GrammarTraits:
    """What training does differently for a kind of grammar."""

    method: ExtractionMethod
    # Whether labels come from target trees. Unknown words then get the labels of rare words.
    uses_trees: bool
    phrase_label: str  # of the rules that no tree gives a label
    options: tuple[str, ...]  # the settings that have a use only with this kind
    default_max_scope: int | None  # None forbids adjacent gaps on the source side instead
    decoding_span: int


class GrammarKind(enum.Enum):
    """A kind of synchronous grammar."""

    # Hierarchical phrases with the single label X (Chiang 2007).
    HIERO = GrammarTraits(
        method=ExtractionMethod.HIERO,
        uses_trees=False,
        phrase_label="X",
        options=("max_span", "max_symbols", "max_gaps", "min_gap"),
        default_max_scope=None,
        decoding_span=HIERO_DECODING_SPAN,
    )
    # String-to-tree rules (Galley et al. 2004, 2006).
    GHKM = GrammarTraits(
        method=ExtractionMethod.GHKM,
        uses_trees=True,
        phrase_label="(phrase)",  # for `--phrases`; a label in Penn brackets cannot clash with it
        options=(
            "max_rule_size",
            "max_rule_depth",
            "max_nodes",
            "binarize_trees",
            "unary",
            "phrases",
        ),
        default_max_scope=DEFAULT_MAX_SCOPE,
        decoding_span=GHKM_DECODING_SPAN,
    )

    @property
    def traits(self) -> GrammarTraits:
        return self.value

    @staticmethod
    def default(has_trees: bool) -> GrammarKind:
        """Return the kind that is trained from a corpus with, or without, target trees."""
        return GrammarKind.GHKM if has_trees else GrammarKind.HIERO
