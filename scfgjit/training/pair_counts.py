"""Count the sentence pairs that give rules and those that do not, for the summary of `train`.

Pairs that are empty or too long are dropped as the corpus is read. A pair without alignment links
or without a parse tree stays in the corpus, but gives no rule, so it counts as skipped too.
"""

from __future__ import annotations

import logging

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import Ragged
from scfgjit.extraction.corpus import Corpus
from scfgjit.extraction.trees import Trees
from scfgjit.training.settings import Training

_WARNING_SHARE = 0.1  # parsers and aligners fail on a few pairs; this many suggests a fault


def _warn_if_many(path: str | None, is_lacking: np.ndarray, what: str, effect: str) -> None:
    """Warn if the user's file or parser at `path` gives many pairs no `what`, such as no "tree".

    `effect` says what such a pair gives instead of its usual rules, such as "no rules".
    """
    lacking, total = np.count_nonzero(is_lacking), len(is_lacking)
    # No warning is needed if all pairs are affected, since training then stops with an error.
    if path is not None and _WARNING_SHARE * total <= lacking < total:
        verb = "has" if lacking == 1 else "have"
        message = f"{lacking:,} of the {total:,} pairs {verb} no {what}; such a pair gives {effect}"
        logging.getLogger("scfgjit").warning(file_error(path, None, message))


def report_pairs(training: Training, corpus: Corpus, links: Ragged, trees: Trees | None) -> str:
    """Return the summary's account of the pairs, and warn if many lack links or a tree.

    `links` has a row for each pair of the corpus. If the corpus was aligned in several ways, the
    alignments follow one another, and a pair is unaligned only if none of them gives it a link.
    """
    pair_count = len(corpus.lines)
    is_unaligned = links.lengths().reshape(-1, pair_count).sum(axis=0) == 0
    is_unparsed = np.zeros(pair_count, bool) if trees is None else np.diff(trees.starts) == 0
    has_phrases = training.extraction.phrases  # `--phrases` extracts phrase pairs without a tree
    _warn_if_many(training.alignment, is_unaligned, "alignment link", "no rules")
    _warn_if_many(
        training.target_trees or training.parser,
        is_unparsed,
        "tree",
        "only phrases" if has_phrases else "no rules",
    )

    # A pair counts under only its first fault.
    unaligned = np.count_nonzero(is_unaligned)
    unparsed = np.count_nonzero(is_unparsed & ~is_unaligned)
    ruleless = {"unaligned": unaligned, "unparsed": 0 if has_phrases else unparsed}
    used = f"{pair_count - sum(ruleless.values()):,} used"
    if has_phrases and unparsed:
        used += f" ({unparsed:,} without a tree, for phrases only)"
    skipped = [*corpus.skipped.items(), *ruleless.items()]
    return ", ".join([used, *(f"{n:,} skipped as {cause}" for cause, n in skipped if n)])
