"""Chooses how the trees of a training run are found: by line, by their words, or by parsing.

Bracketed trees of tokenised text are paired with its lines, and their words are only counted. All
other trees are found by their words, and fitted to the model's tokens (fitting.py).
"""

from __future__ import annotations

import itertools
import logging
from collections.abc import Iterator
from typing import Any

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.rule_table import Symbols
from scfgjit.extraction.trees import Trees, gather_trees, read_trees
from scfgjit.formats.io.files import lines_of, read_chunks
from scfgjit.formats.languages import UNKNOWN, primary_language
from scfgjit.formats.trees.brackets import ParsedSentence, read_bracketed
from scfgjit.formats.trees.conllu import is_conllu, read_conllu
from scfgjit.jobs.workers import Workers
from scfgjit.text.numbered import NumberedLines
from scfgjit.training.settings import Training
from scfgjit.training.steps import Steps
from scfgjit.training.syntax.fitting import TargetText, fit_trees
from scfgjit.training.syntax.spacy_parser import parse_target
from scfgjit.training.texts import Texts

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


def target_trees(
    training: Training, texts: Texts, symbols: Symbols, steps: Steps, workers: Workers, parser: Any
) -> Trees:
    """Return the trees of the corpus. `parser` is the spaCy pipeline of `--parser`, or None."""
    corpus, path, binarize = texts.corpus, training.target_trees, training.binarize_trees
    sentences: Iterator[ParsedSentence]
    if path is None:
        _warn_of_other_language(texts, parser.lang)
        target = _target_text(texts, symbols)
        text_key = target.lines if texts.raw else [corpus.target, symbols.words.spellings.array]
        sentences = parse_target(parser, target, text_key, steps, workers)
    else:
        chunks = read_chunks(path)
        head = list(itertools.islice(chunks, 1))
        chunks = itertools.chain(head, chunks)  # a pipe cannot be read twice
        if is_conllu(lines_of(iter(head))):
            sentences = read_conllu(path, lines_of(chunks))
        elif texts.raw is not None:
            sentences = read_bracketed(path, lines_of(chunks))
        else:
            return read_trees(path, corpus, symbols, binarize, chunks)
        target = _target_text(texts, symbols)
    if (first := next(sentences, None)) is None:
        raise file_error(
            path or str(training.parser), None, "there is no tree, or no word has a head"
        )
    sentences = itertools.chain([first], sentences)
    trees = gather_trees(fit_trees(sentences, target), corpus, symbols, binarize)
    if len(trees.nodes) == 0:
        cause = "no tree has the words of a target sentence"
        raise ScfgjitError(cause) if path is None else file_error(path, None, cause)
    return trees
