"""Which additions to Moses' plain model a corpus gets. Its own figures decide."""

from __future__ import annotations

import numpy as np

from scfgjit.extraction.corpus import Corpus
from scfgjit.training.settings import IDEAS, MANY_WORDS, Training
from scfgjit.training.texts import Texts

FEWEST_WORDS = 2000  # of the target side; less text has no figures to go by

_FEWEST_FOR_CLASSES = 100_000
_MANY_NEW_WORDS = 0.015  # the share of words seen once


def is_sparse(corpus: Corpus) -> bool:
    """New text will have many words that the corpus lacks."""
    singletons = np.count_nonzero(np.bincount(corpus.source.values) == 1)
    return bool(singletons > _MANY_NEW_WORDS * len(corpus.source.values))


def ideas_for(training: Training, texts: Texts) -> frozenset[str]:
    corpus, raw = texts.corpus, texts.raw and texts.raw.recipe
    if (words := len(corpus.target.values)) < FEWEST_WORDS:
        return frozenset()
    has_words = not (raw and (raw.source.splits_words or raw.source.is_dense))
    is_small = words <= MANY_WORDS  # in a large model, bytes and time count for more
    fits = {
        "classes": len(texts.lm_text.values) >= _FEWEST_FOR_CLASSES
        and not (raw and raw.target.splits_words),
        "counts": True,
        "shapes": is_small,
        "origins": texts.origins is not None,
        "stems": is_small and not (training.alignment or training.target_trees),
        "guesses": has_words,
        "copies": bool(raw) and has_words and is_sparse(corpus),
    }
    unwanted = IDEAS if "all" in training.without else training.without
    return frozenset(idea for idea in IDEAS if fits[idea] and idea not in unwanted)
