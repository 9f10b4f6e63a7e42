"""Read the texts that `train` and `enrich` are given, and hold them as arrays of word ids.

Tokenised text only needs its words mapped to ids. Raw text is first tokenised, truecased and
perhaps split into subwords by the pipeline of `text/raw/`. The settings for that, the *text
recipe*, are learned here from the corpus itself.

The parallel corpus uses the ids of the model's vocabulary. The text for the language model has a
separate vocabulary. Otherwise adding LM text would change the corpus's ids, and the rules that an
earlier run has stored could not be reused.
"""

from __future__ import annotations

import functools
import itertools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.recipe import TextRecipe
from scfgjit.core.rule_table import LINK_BITS, MAX_SIDE, Symbols
from scfgjit.core.vocabulary import COPY, Vocabulary
from scfgjit.extraction.corpus import Corpus, has_reserved_words, trim_to_equal_length, usable_pairs
from scfgjit.extraction.sentences import encode, read_text, select_lines
from scfgjit.formats.io.files import PathLike, read_plain_lines, tokens
from scfgjit.jobs.workers import Workers
from scfgjit.text.corpus_warnings import OverlapFinder
from scfgjit.text.numbered import Lines, NumberedLines
from scfgjit.text.sides import shift_warnings
from scfgjit.training.dev_set import DevSet
from scfgjit.training.settings import MANY_DEV_LINES, MANY_WORDS, Training

if TYPE_CHECKING:
    from scfgjit.text.raw.pipeline import Pipeline
    from scfgjit.training.approved_pairs import ApprovedPairs
    from scfgjit.training.corpora import RawCorpus

_PAIRS_AT_ONCE = 10_000  # bounds the tokens that are held as Python strings
_log = logging.getLogger("scfgjit")


class RawText(NamedTuple):
    """What training knows about a corpus that came as raw text."""

    languages: tuple[str, str]
    recipe: TextRecipe  # the learned settings for tokenising, truecasing and subwords
    # Per pair of the corpus, the alignment links between its placeholders. Those are tokens that
    # stand for something to be copied, such as a number or a URL.
    placeholder_links: Ragged
    # Only if the grammar needs trees: each pair's target as it was written, and the character at
    # which each of its tokens starts.
    target_lines: Sequence[str] = ()
    target_token_starts: Ragged | None = None
    # Only for a translation memory: its entries, each one's row in the corpus or NONE, and the
    # pairs that were held out of the corpus.
    approved: ApprovedPairs | None = None
    approved_rows: np.ndarray = np.zeros(0, np.int64)
    held_out: Sequence[tuple[str, str]] = ()


@dataclass
class Texts:
    """All the text that a model is trained on."""

    corpus: Corpus  # the usable sentence pairs
    lm_text: Ragged  # the target side and `--lm-text`, without lines that are empty or have <s>
    lm_words: Vocabulary  # the vocabulary of `lm_text`
    # The source and target lines of all pairs, if `--enrich` or `--glue abc` will parse them.
    lines: tuple[Lines, Lines] = (), ()
    raw: RawText | None = None
    file_sizes: Sequence[int] = ()  # for raw text, how many of the corpus's lines each file gave
    dev: DevSet | None = None
    # The dev set's first references as one run of ids, less the words that `corpus.target` lacks.
    dev_words: np.ndarray | None = None

    @property
    def is_large(self) -> bool:
        """Whether the corpus is so large that memory and time count for more than a small gain."""
        return len(self.corpus.target.values) > MANY_WORDS

    @property
    def has_long_dev_set(self) -> bool:
        """Whether the dev set is long enough to tune more than a few weights."""
        return self.dev is not None and len(self.dev.lines) >= MANY_DEV_LINES

    @property
    def has_whole_source_words(self) -> bool:
        """Whether source tokens are words, not subwords or pieces of a script without spaces."""
        if self.raw is None:
            return True
        source = self.raw.recipe.source
        return not (source.uses_subwords or source.is_unspaced)

    def set_dev_set(self, dev: DevSet, reference_tokens: list[str], words: Vocabulary) -> None:
        """Fill in `dev` and `dev_words`."""
        word_ids = np.array(words.find_all(reference_tokens), np.int32)
        # An unknown token has the id -1, which finds the extra count of 0 at the end.
        counts = np.bincount(self.corpus.target.values, minlength=len(words) + 1)
        self.dev = dev
        self.dev_words = word_ids[counts[word_ids] > 0]


def _as_lines(source: Ragged, target: Ragged, words: Vocabulary) -> tuple[Lines, Lines]:
    spellings = words.strings()
    return NumberedLines(source, spellings), NumberedLines(target, spellings)


def read_pairs(source_path: PathLike, target_path: PathLike) -> tuple[Lines, Lines]:
    """Return the source and target lines of a tokenised corpus, without skipping any pair."""
    words = Symbols().words
    source = read_text(source_path, words)
    target = read_text(target_path, words)
    source, target = trim_to_equal_length(source_path, source, target_path, target)
    return _as_lines(source, target, words)


def _renumber(text: Ragged, old_words: Vocabulary, new_words: Vocabulary) -> Ragged:
    """Return a text in the ids of another vocabulary, which gains the words that it lacks.

    The text must be the first one that was encoded with `old_words`. Its words then have the lowest
    ids, and the words of later texts are left out of `new_words`.
    """
    spellings = old_words.strings()[: text.values.max(initial=0) + 1]
    new_ids = np.array(new_words.intern_all(spellings), np.int32)
    return Ragged(text.starts, new_ids[text.values])


def _join_lm_texts(texts: list[Ragged]) -> Ragged:
    """Join texts, without their empty lines and those with a marker such as `<s>`.

    The list is overwritten, so that the unfiltered texts are freed before the joined one is made.
    """
    texts[:] = [
        select_lines(text, (text.lengths() > 0) & ~has_reserved_words(text)) for text in texts
    ]
    return texts[0] if len(texts) == 1 else Ragged.concatenate(texts)


def _learn_text_recipe(training: Training, corpus: RawCorpus) -> TextRecipe:
    """Learn from a raw corpus how to tokenise, truecase and split its two languages."""
    from scfgjit.text.raw.learning import learn_text_recipe, relearn_first_capitals

    subwords = training.subwords
    if training.lm and subwords is None:
        subwords = 0  # do not split words, since the user's LM knows only whole words
    recipe = learn_text_recipe(
        corpus.languages, corpus.source, corpus.target, subwords, training.tuning.metric
    )
    dev = corpus.dev
    if dev and len(dev.lines) >= MANY_DEV_LINES and not training.tuning.lattice:
        relearn_first_capitals(recipe, corpus.languages, zip(dev.lines, dev.references[0]))
    return recipe


def _pack_links(links: Sequence[tuple[int, int]]) -> list[int]:
    """Pack each link into one integer, and drop those that lie too far into a sentence to fit."""
    return [
        source << LINK_BITS | target
        for source, target in links
        if source < MAX_SIDE and target < MAX_SIDE
    ]


def _encode_raw_pairs(
    corpus: RawCorpus,
    pipeline: Pipeline,
    source_words: Vocabulary,
    target_words: Vocabulary,
    workers: Workers,
    with_starts: bool,
) -> list[Ragged]:
    """Tokenise a raw corpus. Return the source ids, the target ids and the placeholder links.

    A fourth result has the starts of the target's tokens, or empty rows without `with_starts`.
    """
    sources, targets, links, starts = [], [], [], []
    encode_pair = functools.partial(pipeline.encode_pair, with_starts=with_starts)
    batch_starts = range(0, len(corpus.source), _PAIRS_AT_ONCE)
    for start in workers.progress(batch_starts, "runs of pairs", len(batch_starts)):
        batch = slice(start, start + _PAIRS_AT_ONCE)
        encoded = map(encode_pair, corpus.source[batch], corpus.target[batch])
        source_tokens, target_tokens, placeholder_links, target_starts = zip(*encoded)
        sources.append(encode(list(map(" ".join, source_tokens)), source_words))
        targets.append(encode(list(map(" ".join, target_tokens)), target_words))
        links.append(Ragged.from_rows(list(map(_pack_links, placeholder_links))))
        starts.append(Ragged.from_rows(target_starts))
    return list(map(Ragged.concatenate, (sources, targets, links, starts)))


def _max_tokens(training: Training, recipe: TextRecipe) -> int:
    """Return the most tokens that a side of a raw pair may have.

    That is `--max-length`, doubled if either language's tokens are smaller than words.
    """
    is_split = any(
        side.uses_subwords or side.is_unspaced for side in (recipe.source, recipe.target)
    )
    return min(2 * training.max_length if is_split else training.max_length, MAX_SIDE)


def _read_raw(training: Training, words: Vocabulary, dev: DevSet | None, workers: Workers) -> Texts:
    # Tokenised text needs none of these modules, which are slow to import.
    from scfgjit.text.raw.pipeline import Pipeline, is_sign
    from scfgjit.training.corpora import read_raw_corpus

    raw = read_raw_corpus(training, dev)
    lm_lines = list(itertools.chain(*map(read_plain_lines, training.lm_text)))
    if raw.dev is not None:
        raw.dev.warn_if_seen(raw.source, raw.target + lm_lines)
    recipe = _learn_text_recipe(training, raw)
    pipeline = Pipeline(raw.languages, recipe)
    lm_words = Symbols().words
    uses_trees = training.grammar_kind.traits.uses_trees
    source, lm_target, placeholder_links, target_starts = _encode_raw_pairs(
        raw, pipeline, words, lm_words, workers, with_starts=uses_trees
    )
    # So far `words` has only the reserved symbols, whose last id is COPY, and the source's tokens.
    recipe.source_punctuation = sorted(
        token for token in words.strings()[COPY + 1 :] if is_sign(token)
    )
    extra_lm_text = encode([" ".join(pipeline.encode_target(line)) for line in lm_lines], lm_words)
    target = _renumber(lm_target, lm_words, words)
    max_tokens = _max_tokens(training, recipe)
    corpus = usable_pairs(raw.name, source, target, words, max_tokens, training.max_ratio)
    corpus.skipped.update(raw.skipped)
    texts = Texts(corpus, _join_lm_texts([lm_target, extra_lm_text]), lm_words)
    texts.raw = RawText(raw.languages, recipe, placeholder_links.take(corpus.lines))
    if uses_trees:
        texts.raw = texts.raw._replace(
            target_lines=[raw.target[line] for line in corpus.lines.tolist()],
            target_token_starts=target_starts.take(corpus.lines),
        )
    if raw.approved:
        trained = ((raw.source[line], raw.target[line]) for line in corpus.lines.tolist())
        rows = raw.approved.find_among(trained)
        texts.raw = texts.raw._replace(
            approved=raw.approved, approved_rows=rows, held_out=raw.held_out
        )
    texts.file_sizes = raw.file_sizes
    if raw.dev is not None:
        references = map(pipeline.encode_target, raw.dev.references[0])
        texts.set_dev_set(raw.dev, list(itertools.chain(*references)), words)
    if training.parses_pairs:
        texts.lines = raw.source, raw.target
    return texts


def _warn_of_mismatched_sides(name: str, source: Ragged, target: Ragged) -> None:
    """Warn if the two sides are the same text, or if their lines seem to slip out of step."""
    same_lengths = np.array_equal(source.starts, target.starts)
    if same_lengths and np.array_equal(source.values, target.values):
        _log.warning("the source and the target are the same text, so the model will only copy")
    for warning in shift_warnings(source.lengths(), target.lengths()):
        _log.warning(f"{name}: {warning}")


def _read_tokenised(training: Training, words: Vocabulary, dev: DevSet | None) -> Texts:
    source_path, target_path = training.source, training.target
    assert source_path and target_path
    # These record the lines of the dev set that also occur in the training text, as it is read.
    dev_sources = OverlapFinder(dev.lines if dev else [])
    dev_references = OverlapFinder(itertools.chain(*dev.references) if dev else [])
    source = read_text(source_path, words, dev_sources.watch)
    lm_words = Symbols().words
    lm_paths = [target_path, *training.lm_text]
    lm_texts = [read_text(path, lm_words, dev_references.watch) for path in lm_paths]
    source, lm_texts[0] = trim_to_equal_length(source_path, source, target_path, lm_texts[0])
    target = _renumber(lm_texts[0], lm_words, words)
    corpus = usable_pairs(
        source_path, source, target, words, training.max_length, training.max_ratio
    )
    texts = Texts(corpus, _join_lm_texts(lm_texts), lm_words)
    _warn_of_mismatched_sides(source_path, source, target)
    if training.parses_pairs:
        texts.lines = _as_lines(source, target, words)
    if dev is not None:
        dev.warn_if_seen(list(dev_sources.seen), list(dev_references.seen))
        texts.set_dev_set(dev, tokens(" ".join(dev.references[0])), words)
    return texts


def read_texts(
    training: Training, words: Vocabulary, dev: DevSet | None, workers: Workers
) -> Texts:
    """Read the corpus and the LM text of a training run. `words` gains the corpus's words."""
    if training.is_raw:
        return _read_raw(training, words, dev, workers)
    return _read_tokenised(training, words, dev)
