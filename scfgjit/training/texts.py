"""The texts that `train` and `enrich` are given, read once and held as arrays."""

from __future__ import annotations

import itertools
import logging
from dataclasses import dataclass

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import Symbols
from scfgjit.core.vocabulary import Vocabulary
from scfgjit.extraction.corpus import Corpus, has_markers, paired, usable_pairs
from scfgjit.extraction.sentences import encode, only_lines, read_text
from scfgjit.formats.files import PathLike, read_parallel, read_plain_lines
from scfgjit.text.doubts import Sightings
from scfgjit.text.numbered import Lines, NumberedLines
from scfgjit.training.folder import DevSet
from scfgjit.training.settings import Training


@dataclass
class Texts:
    corpus: Corpus
    lm_text: Ragged  # without empty lines and those with markers
    lm_words: Vocabulary  # its own, so that the LM and the rules do not depend on each other
    lines: tuple[Lines, Lines]  # all pairs; empty unless a later step parses them


def _warn_of_copies(is_copy: bool) -> None:
    if is_copy:
        logging.getLogger("scfgjit").warning(
            "the source and the target are the same text, so the model will only copy"
        )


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
    training: Training, source: Ragged, targets: list[Ragged], words: Vocabulary, own: Vocabulary
) -> Texts:
    """`targets` has the target side and then any more text for the LM, numbered by `own`."""
    first = targets[0]
    strings = own.strings()[: first.values.max(initial=0) + 1]
    target = Ragged(first.starts, np.array(words.intern_all(strings), np.int32)[first.values])
    source, target = paired(training.source, source, training.target, target)
    if not training.raw:
        sides = zip(vars(source).values(), vars(target).values())
        _warn_of_copies(all(itertools.starmap(np.array_equal, sides)))
    limits = training.max_length, training.max_ratio
    corpus = usable_pairs(training.source, source, target, words, *limits)
    is_parsed = not training.raw and (training.enrich or training.glue == "abc")
    lines = _lines(source, target, words) if is_parsed else ([], [])
    del source, target
    targets[:] = [only_lines(text, (text.lengths() > 0) & ~has_markers(text)) for text in targets]
    return Texts(corpus, Ragged.concatenate(targets) if targets[1:] else targets[0], own, lines)


def _read_raw(training: Training, words: Vocabulary, dev: DevSet | None) -> Texts:
    from scfgjit.text.tokenizer import RawText

    source, target = read_parallel(training.source, training.target)
    _warn_of_copies(source == target)
    lm_lines = [*target, *itertools.chain(*map(read_plain_lines, training.lm_text))]
    lm_lines, own = RawText(training.raw[1]).truecased(lm_lines), Symbols().words
    targets = [encode(lines, own) for lines in (lm_lines[: len(target)], lm_lines[len(target) :])]
    lowercased = encode(RawText(training.raw[0]).lowercased(source), words)
    texts = _texts(training, lowercased, targets, words, own)
    if dev is not None:
        dev.warn_if_seen(source, lm_lines)
    if training.enrich or training.glue == "abc":
        texts.lines = source, target
    return texts


def read_texts(training: Training, words: Vocabulary, dev: DevSet | None) -> Texts:
    if training.raw:
        return _read_raw(training, words, dev)
    sources = Sightings(dev.lines if dev else [])
    references = Sightings(itertools.chain(*dev.references) if dev else [])
    source, own = read_text(training.source, words, sources.watch), Symbols().words
    paths = training.target, *training.lm_text
    targets = [read_text(path, own, references.watch) for path in paths]
    texts = _texts(training, source, targets, words, own)
    if dev is not None:
        dev.warn_if_seen(list(sources.seen), list(references.seen))
    return texts
