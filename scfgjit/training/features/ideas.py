"""Which additions to Moses' plain model a corpus gets. Its own figures decide."""

from __future__ import annotations

import numpy as np

from scfgjit.extraction.corpus import Corpus
from scfgjit.training.features.topics import mixture_gain
from scfgjit.training.settings import IDEAS, MANY_DEV_LINES, Training
from scfgjit.training.texts import Texts

FEWEST_WORDS = 2000  # of the target side; less text has no figures to go by

_FEWEST_FOR_CLASSES = 100_000
_MANY_NEW_WORDS = 0.015  # the share of words seen once
_CLEAR_BENT = 0.02


def is_sparse(corpus: Corpus) -> bool:
    """New text will have many words that the corpus lacks."""
    singletons = np.count_nonzero(np.bincount(corpus.source.values) == 1)
    return bool(singletons > _MANY_NEW_WORDS * len(corpus.source.values))


def _has_a_bent(texts: Texts) -> bool:
    """The dev set leans to some topics. If it does not, their weights would only fit its noise."""
    assert texts.dev_words is not None
    return mixture_gain(texts.topic_odds, texts.dev_words) >= _CLEAR_BENT


def ideas_for(training: Training, texts: Texts) -> frozenset[str]:
    corpus, raw = texts.corpus, texts.raw and texts.raw.recipe
    if len(corpus.target.values) < FEWEST_WORDS:
        return frozenset()
    has_words = not (raw and (raw.source.splits_words or raw.source.is_dense))
    is_small = not texts.is_large
    can_tune_many = texts.dev is not None and len(texts.dev.lines) >= MANY_DEV_LINES
    unwanted = IDEAS if "all" in training.without else training.without
    fits = {
        "classes": len(texts.lm_text.values) >= _FEWEST_FOR_CLASSES
        and not (raw and raw.target.splits_words),
        "counts": True,
        "shapes": is_small,
        "origins": texts.origins is not None,
        "stems": is_small and not (training.alignment or training.target_trees),
        "guesses": has_words,
        "copies": bool(raw) and has_words and is_sparse(corpus),
        "letters": is_small and can_tune_many,
        "topics": is_small and can_tune_many and "topics" not in unwanted and _has_a_bent(texts),
        "places": not (is_small or training.target_trees),
    }
    return frozenset(idea for idea in IDEAS if fits[idea] and idea not in unwanted)
