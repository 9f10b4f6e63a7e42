"""The texts that `train` and `enrich` are given, read once and held as arrays."""

from __future__ import annotations

import functools
import itertools
import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import TextRecipe
from scfgjit.core.rule_table import LINK_BITS, MAX_SIDE, Symbols
from scfgjit.core.vocabulary import COPY, Vocabulary
from scfgjit.extraction.corpus import Corpus, has_markers, paired, usable_pairs
from scfgjit.extraction.sentences import encode, only_lines, read_text
from scfgjit.formats.io.files import PathLike, read_plain_lines, tokens
from scfgjit.jobs.workers import Workers
from scfgjit.text.corpus_warnings import Sightings
from scfgjit.text.numbered import Lines, NumberedLines
from scfgjit.text.sides import about_shift
from scfgjit.training.features.topics import topic_odds
from scfgjit.training.folder import DevSet
from scfgjit.training.settings import MANY_DEV_LINES, MANY_WORDS, Training

_MOST_ORIGINS = 16  # later files share a feature
_PAIRS_AT_ONCE = 10_000


class Raw(NamedTuple):
    languages: tuple[str, str]
    recipe: TextRecipe
    pins: Ragged  # per pair of the corpus, the links of its placeholders


@dataclass
class Texts:
    corpus: Corpus
    lm_text: Ragged  # without empty lines and those with markers
    lm_words: Vocabulary  # its own, so that the LM and the rules do not depend on each other
    lines: tuple[Lines, Lines] = (), ()  # all pairs; empty unless a later step parses them
    raw: Raw | None = None
    dev: DevSet | None = None
    origins: np.ndarray | None = None  # per pair of the corpus, its file, if there are several
    dev_words: np.ndarray | None = None  # of its first references, those that the corpus has

    @property
    def is_large(self) -> bool:
        """Then bytes and time count for more than a small gain."""
        return len(self.corpus.target.values) > MANY_WORDS

    @functools.cached_property
    def topic_odds(self) -> np.ndarray:
        return topic_odds(self.corpus.target)

    def note_dev_set(self, dev: DevSet, forms: list[str], words: Vocabulary) -> None:
        numbers = np.array(words.find_all(forms), np.int32)
        counts = np.bincount(self.corpus.target.values, minlength=len(words) + 1)  # and NONE's
        self.dev, self.dev_words = dev, numbers[counts[numbers] > 0]


def _lines(source: Ragged, target: Ragged, words: Vocabulary) -> tuple[Lines, Lines]:
    spellings = words.strings()
    return NumberedLines(source, spellings), NumberedLines(target, spellings)


def read_pairs(source: PathLike, target: PathLike) -> tuple[Lines, Lines]:
    """All of them, whether `train` would use them or not."""
    words = Symbols().words
    return _lines(
        *paired(source, read_text(source, words), target, read_text(target, words)), words
    )


def _texts(
    name: str,
    source: Ragged,
    targets: list[Ragged],
    words: Vocabulary,
    own: Vocabulary,
    limits: tuple[int, float],
) -> tuple[Texts, Ragged]:
    """`targets` has the target side and then any more text for the LM, numbered by `own`.

    Also returns the target side as `words` numbers it.
    """
    first = targets[0]
    strings = own.strings()[: first.values.max(initial=0) + 1]
    target = Ragged(first.starts, np.array(words.intern_all(strings), np.int32)[first.values])
    corpus = usable_pairs(name, source, target, words, *limits)
    targets[:] = [only_lines(text, (text.lengths() > 0) & ~has_markers(text)) for text in targets]
    return Texts(corpus, Ragged.concatenate(targets) if targets[1:] else targets[0], own), target


def _read_raw(training: Training, words: Vocabulary, dev: DevSet | None, workers: Workers) -> Texts:
    from scfgjit.text.raw.learning import follow_capitals, learn_text
    from scfgjit.text.raw.pipeline import Pipeline, is_sign
    from scfgjit.training.corpora import read_corpora

    corpora = read_corpora(training, dev)
    lm_lines = list(itertools.chain(*map(read_plain_lines, training.lm_text)))
    if corpora.dev is not None:
        corpora.dev.warn_if_seen(corpora.source, corpora.target + lm_lines)
    # An LM of the user's knows whole words.
    subwords = 0 if training.lm and training.subwords is None else training.subwords
    recipe = learn_text(corpora.languages, corpora.source, corpora.target, subwords)
    if (dev := corpora.dev) and len(dev.lines) >= MANY_DEV_LINES and not training.tuning.lattice:
        follow_capitals(recipe, corpora.languages, zip(dev.lines, dev.references[0]))
    pipeline, own = Pipeline(corpora.languages, recipe), Symbols().words
    firsts, parts = range(0, len(corpora.source), _PAIRS_AT_ONCE), []
    for first in workers.progress(firsts, "runs of pairs", len(firsts)):
        run = slice(first, first + _PAIRS_AT_ONCE)
        ours, theirs, places = zip(
            *map(pipeline.encode_pair, corpora.source[run], corpora.target[run])
        )
        links = Ragged.from_rows(
            [[s << LINK_BITS | t for s, t in row if s < MAX_SIDE > t] for row in places]
        )
        parts.append(
            (
                encode(list(map(" ".join, ours)), words),
                encode(list(map(" ".join, theirs)), own),
                links,
            )
        )
    source, target, pins = map(Ragged.concatenate, zip(*parts))
    recipe.signs = sorted(form for form in words.strings()[COPY + 1 :] if is_sign(form))
    more = encode([" ".join(pipeline.encode_target(line)) for line in lm_lines], own)
    is_split = any(side.splits_words or side.is_dense for side in (recipe.source, recipe.target))
    limits = min(training.max_length * (1 + is_split), MAX_SIDE), training.max_ratio
    texts = _texts(corpora.name, source, [target, more], words, own, limits)[0]
    texts.corpus.skipped.update(corpora.skipped)
    texts.raw = Raw(corpora.languages, recipe, pins.take(texts.corpus.lines))
    if dev:
        forms = map(pipeline.encode_target, dev.references[0])
        texts.note_dev_set(dev, list(itertools.chain(*forms)), words)
    if len(corpora.sizes) > 1:
        files = np.minimum(np.arange(len(corpora.sizes)), _MOST_ORIGINS - 1)
        texts.origins = files.repeat(corpora.sizes)[texts.corpus.lines]
    if training.enrich or training.glue == "abc":
        texts.lines = corpora.source, corpora.target
    return texts


def _warn_of_sides(name: str, source: Ragged, target: Ragged) -> None:
    log = logging.getLogger("scfgjit")
    if all(map(np.array_equal, vars(source).values(), vars(target).values())):
        log.warning("the source and the target are the same text, so the model will only copy")
    for doubt in about_shift(source.lengths(), target.lengths()):
        log.warning(f"{name}: {doubt}")


def read_texts(
    training: Training, words: Vocabulary, dev: DevSet | None, workers: Workers
) -> Texts:
    if training.is_raw:
        return _read_raw(training, words, dev, workers)
    assert training.source and training.target
    sources = Sightings(dev.lines if dev else [])
    references = Sightings(itertools.chain(*dev.references) if dev else [])
    source, own = read_text(training.source, words, sources.watch), Symbols().words
    paths = training.target, *training.lm_text
    targets = [read_text(path, own, references.watch) for path in paths]
    source, targets[0] = paired(training.source, source, training.target, targets[0])
    limits = training.max_length, training.max_ratio
    texts, target = _texts(training.source, source, targets, words, own, limits)
    _warn_of_sides(training.source, source, target)
    if training.enrich or training.glue == "abc":
        texts.lines = _lines(source, target, words)
    if dev is not None:
        dev.warn_if_seen(list(sources.seen), list(references.seen))
        texts.note_dev_set(dev, tokens(" ".join(dev.references[0])), words)
    return texts
