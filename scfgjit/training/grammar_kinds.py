"""The kinds of grammar that `train` can extract, and all that differs between them.

Each kind has a `GrammarTraits` record. The rest of training reads that record, and does not test
which kind it has. The traits are independent of each other: SAMT pairs Hiero's extractor with
target trees.

The glue rules do not depend on the kind. In every trained model they join partial translations of
any label, in the way that `--glue` says.

`settings.py` imports this module to print `--help`, so it must not import NumPy, which is slow.
"""

from __future__ import annotations

import enum
from dataclasses import dataclass

from scfgjit.core.recipe import DEFAULT_MAX_SCOPE

# The most source words that a trained model's rule may cover while decoding. Only glue rules join
# longer spans. `--max-span` changes the limit when a model is loaded, or when one is trained
# from trees.
HIERO_DECODING_SPAN = 20
GHKM_DECODING_SPAN = 0  # no limit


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
    phrase_label: str  # the nonterminal of rules that come from phrase pairs, not from a tree
    options: tuple[str, ...]  # those settings that it uses and that some other kind does not
    # The default limit on a rule's scope: how many of its gap borders have no source word beside
    # them. None sets no such limit, but forbids adjacent gaps on the source side, as Hiero does.
    default_max_scope: int | None
    decoding_span: int  # the most source words that a rule may cover while decoding
    table_limit: int = 20  # the decoder tries this many rules for a source side, as Moses does

    @property
    def labels_spans(self) -> bool:
        """Whether phrase pairs get their labels from the trees."""
        return self.uses_trees and self.method == ExtractionMethod.HIERO


class GrammarKind(enum.Enum):
    """A kind of synchronous grammar."""

    # Hierarchical phrases with the single label X (Chiang 2007).
    HIERO = GrammarTraits(
        method=ExtractionMethod.HIERO,
        uses_trees=False,
        phrase_label="X",
        options=("max_symbols", "max_gaps", "min_gap"),
        default_max_scope=None,
        decoding_span=HIERO_DECODING_SPAN,
    )
    # String-to-tree rules (Galley et al. 2004, 2006).
    GHKM = GrammarTraits(
        method=ExtractionMethod.GHKM,
        uses_trees=True,
        # This labels the phrase pairs that `--phrases` adds. It has parentheses because no label
        # of a tree in Penn Treebank format can contain them, so it differs from all of those.
        phrase_label="(phrase)",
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
    # Hiero's rules, with labels from the target trees (Zollmann & Venugopal 2006).
    SAMT = GrammarTraits(
        method=ExtractionMethod.HIERO,
        uses_trees=True,
        phrase_label="X",
        options=("max_symbols", "max_gaps", "min_gap", "binarize_trees"),
        default_max_scope=None,
        decoding_span=HIERO_DECODING_SPAN,
        table_limit=40,  # A target side may take several of these places, with different labels.
    )

    @property
    def traits(self) -> GrammarTraits:
        return self.value

    @staticmethod
    def default(has_trees: bool) -> GrammarKind:
        """Return the kind that is trained from a corpus with, or without, target trees."""
        return GrammarKind.GHKM if has_trees else GrammarKind.HIERO
