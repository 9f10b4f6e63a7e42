"""Chooses how the trees of a training run are found: by line, by their words, or by parsing.

For tokenised text, line n of a file in brackets or XML is the tree of sentence n, whatever words it
has. All other trees are found by their words, and fitted to the model's tokens (fitting.py).
"""

from __future__ import annotations

import functools
import itertools
import json
import logging
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.trees import Trees, gather_trees, read_trees
from scfgjit.formats.io.files import atomic_write, lines_of, read_chunks
from scfgjit.formats.languages import UNKNOWN, primary_language
from scfgjit.formats.trees.brackets import ParsedSentence, read_bracketed
from scfgjit.formats.trees.conllu import is_conllu, read_conllu
from scfgjit.jobs.workers import Workers
from scfgjit.model.digests import digest, file_digest
from scfgjit.text.numbered import NumberedLines
from scfgjit.training.settings import Training
from scfgjit.training.steps import Steps
from scfgjit.training.syntax.fitting import TargetText, fit_trees
from scfgjit.training.syntax.spacy_parser import parse_target, read_parses
from scfgjit.training.texts import Texts

_FITTING_VERSION = 1  # raise it when the same input would give other trees
# The default for trees made from dependencies. Those are flat, and most of their rules would be
# above the limit on scope.
_DEPENDENCY_BINARIZATION = "left"
_MULTILINGUAL = "xx"  # spaCy's code for a pipeline of no particular language


def _target_text(texts: Texts, symbols: Symbols) -> TargetText:
    if texts.raw is not None:
        return TargetText(texts.raw.target_lines, texts.raw.target_token_starts)
    return TargetText(NumberedLines(texts.corpus.target, symbols.words.strings()), None)


def _warn_of_other_language(texts: Texts, parser_language: str) -> None:
    language = primary_language(texts.raw.languages[1]) if texts.raw else UNKNOWN
    if language not in (UNKNOWN, parser_language) and parser_language != _MULTILINGUAL:
        logging.getLogger("scfgjit").warning(
            f"--parser: the pipeline is for {parser_language}, but the target is {language}"
        )


def _fitted_trees(
    training: Training,
    texts: Texts,
    symbols: Symbols,
    sentences: Iterator[ParsedSentence],
    binarize: str,
) -> Trees:
    """Find each target sentence's tree among the parsed sentences, by its words."""
    path = training.target_trees
    if (first := next(sentences, None)) is None:
        raise file_error(
            path or str(training.parser), None, "there is no tree, or no word has a head"
        )
    fitted = fit_trees(itertools.chain([first], sentences), _target_text(texts, symbols))
    trees = gather_trees(fitted, texts.corpus, symbols, binarize)
    if len(trees.nodes) == 0:
        cause = "no tree has the words of a target sentence"
        raise ScfgjitError(cause) if path is None else file_error(path, None, cause)
    return trees


def _trees_in_file(path: str, training: Training, texts: Texts, symbols: Symbols) -> Trees:
    """Read the trees of the corpus from a file. The reader of brackets also reads Moses' XML."""
    chunks = read_chunks(path)
    head = list(itertools.islice(chunks, 1))
    chunks = itertools.chain(head, chunks)  # a pipe cannot be read twice
    if is_conllu(lines_of(iter(head))):
        sentences = read_conllu(path, lines_of(chunks))
        binarize = training.binarize_trees or _DEPENDENCY_BINARIZATION
        return _fitted_trees(training, texts, symbols, sentences, binarize)
    binarize = training.binarize_trees or "none"  # as in Moses
    if texts.raw is not None:
        sentences = read_bracketed(path, lines_of(chunks))
        return _fitted_trees(training, texts, symbols, sentences, binarize)
    return read_trees(path, texts.corpus, symbols, binarize, chunks)


def _kept_trees(steps: Steps, key: str, symbols: Symbols, make: Callable[[], Trees]) -> Trees:
    """Make the trees as a step of training, since a large corpus takes minutes."""

    def write(path: Path) -> None:
        trees = make()
        labels = json.dumps(symbols.labels.strings()).encode()
        with atomic_write(path) as file:
            np.savez(file, labels=np.frombuffer(labels, np.uint8), **trees._asdict())

    with np.load(steps.run("trees", key, ".npz", write)) as stored:
        symbols.labels.intern_all(json.loads(stored["labels"].tobytes()))
        return Trees(stored["starts"], stored["nodes"])


def target_trees(
    training: Training, texts: Texts, symbols: Symbols, steps: Steps, workers: Workers, parser: Any
) -> Trees:
    """Return the trees of the corpus. `parser` is the spaCy pipeline of `--parser`, or None."""
    corpus, path = texts.corpus, training.target_trees
    target = _target_text(texts, symbols)
    text_key = target.lines if texts.raw else [corpus.target, symbols.words.spellings.array]
    # Besides their source, the trees depend on the model's tokens and on the labels so far.
    inputs = [_FITTING_VERSION, corpus.target, corpus.lines, corpus.line_count, target.token_starts]
    inputs += [digest(*text_key), training.binarize_trees, symbols.labels.strings()]
    if path is None:
        _warn_of_other_language(texts, parser.lang)
        folder = parse_target(parser, target, text_key, steps, workers)
        key = digest(*inputs, folder.name)
        binarize = training.binarize_trees or _DEPENDENCY_BINARIZATION
        sentences = read_parses(folder)
        make = functools.partial(_fitted_trees, training, texts, symbols, sentences, binarize)
    else:
        make = functools.partial(_trees_in_file, path, training, texts, symbols)
        key = digest(*inputs, file_digest(path))
    return _kept_trees(steps, key, symbols, make)
