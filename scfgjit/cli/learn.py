"""`scfgjit learn`: teach a model approved translations, take them back, or export them."""

from __future__ import annotations

import argparse
import logging
import os
from typing import TYPE_CHECKING

from scfgjit.cli.progress import Progress
from scfgjit.core.errors import ScfgjitError, file_error

if TYPE_CHECKING:
    from scfgjit.formats.pairs.pairs import Pairs
    from scfgjit.model.model import Model
    from scfgjit.tm.translation_memory import TranslationMemory, Unwanted

_log = logging.getLogger("scfgjit")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `scfgjit learn`."""
    parser.epilog = "With several flags, it first forgets, then learns, and then exports."
    add = parser.add_argument
    add("model", metavar="MODEL", help="the folder of a model that was trained on raw text")
    add(
        "--pairs",
        action="extend",
        nargs="+",
        default=[],
        metavar="F",
        help="learn these pairs: a reviewed PO or XLIFF file, or all that `train --pairs` takes",
    )
    add(
        "--forget",
        action="extend",
        nargs="+",
        default=[],
        metavar="F",
        help="take back the learned pairs that these files have; a file may also list only "
        "sources, one on each line",
    )
    add("--export", dest="output", metavar="F", help="write the learned pairs to this .tmx file")


def _languages(model: Model) -> list[str]:
    """Return the model's two languages, or none if it does not know both."""
    from scfgjit.formats.languages import UNKNOWN

    codes = [
        model.recipe.raw.source_language or UNKNOWN,
        model.recipe.raw.target_language or UNKNOWN,
    ]
    return [] if UNKNOWN in codes else codes


def _read_files(paths: list[str], model: Model) -> list[Pairs]:
    from scfgjit.formats.pairs.gathering import gather_pairs

    files = gather_pairs(paths, _languages(model))
    for file in files:
        if file.skipped:
            _log.info(file.skipped_report())
    return files


def _unwanted_in(paths: list[str], model: Model, memory: TranslationMemory) -> list[Unwanted]:
    """Return the files' pairs, or a file's lines if one of them is a learned source."""
    from scfgjit.formats.documents.kinds import suffix_of
    from scfgjit.formats.io.files import read_lines
    from scfgjit.formats.pairs.gathering import PAIR_SUFFIXES
    from scfgjit.formats.pairs.pairs import as_one_line
    from scfgjit.tm.stored_texts import approved_in
    from scfgjit.tm.translation_memory import Unwanted

    sources = {as_one_line(row.source) for row in memory.contents().learned}
    unwanted: list[Unwanted] = []
    corpus_paths = []
    for path in paths:
        may_list = os.path.isfile(path) and suffix_of(path) not in PAIR_SUFFIXES
        lines = [line for line in read_lines(path) if line.strip()] if may_list else []
        if sources.isdisjoint(map(as_one_line, lines)):
            corpus_paths.append(path)
        else:
            unwanted += map(Unwanted, lines)
    # A file without contexts, such as a table, takes a pair back in all of its contexts.
    pairs = approved_in(_read_files(corpus_paths, model))
    return unwanted + [Unwanted(pair.source, pair.target, pair.context or None) for pair in pairs]


def _export(model: Model, output: str) -> None:
    from scfgjit.decoding.learning import learned_file
    from scfgjit.formats.io.files import atomic_write
    from scfgjit.formats.xml import legal_text
    from scfgjit.text.corpus_warnings import count_with_noun
    from scfgjit.tm.learned_file import current_rows
    from scfgjit.tm.tmx import learned_as_tmx

    rows = current_rows(learned_file(model).all_rows())
    if altered := sum(
        legal_text(row.source + row.target) != row.source + row.target for row in rows
    ):
        cause = f"XML cannot hold the control characters of {count_with_noun(altered, 'pair')}"
        _log.warning(file_error(output, None, cause))
    with atomic_write(output) as tmx:
        tmx.write(learned_as_tmx(rows, model.recipe.raw))
    _log.info(f"wrote {count_with_noun(len(rows), 'learned pair')} to {output}")


def _change(options: argparse.Namespace, model: Model) -> None:
    """Forget and learn. All files are read first, so that a bad one changes nothing."""
    from scfgjit.decoding.learning import learning_memory, open_memory
    from scfgjit.text.corpus_warnings import count_with_noun
    from scfgjit.tm.stored_texts import approved_in
    from scfgjit.tm.translation_memory import require_fit

    memory = learning_memory(model, open_memory(model))
    unwanted = _unwanted_in(options.forget, model, memory)
    pairs = list(approved_in(_read_files(options.pairs, model))) if options.pairs else []
    for pair in pairs:
        require_fit(pair)
    if options.forget:
        count = memory.forget(unwanted)
        _log.info(f"forgot {count_with_noun(count, 'pair')}")
        if not count:
            cause = "the model has not learned any of these; the pairs of training stay for good"
            _log.warning(file_error(options.forget[0], None, cause))
    if pairs:
        count = memory.learn(pairs, lambda rows: Progress(options.quiet)(rows, "pairs", len(rows)))
        repeats = f"; {len(pairs) - count:,} were repeats" if count < len(pairs) else ""
        _log.info(f"learned {count_with_noun(count, 'pair')}{repeats}")


def run(options: argparse.Namespace) -> None:
    """Change the model's learned pairs, and export them, as the flags ask."""
    if not (options.pairs or options.forget or options.output):
        raise ScfgjitError("give --pairs, --forget or --export")
    if options.output and not options.output.lower().removesuffix(".gz").endswith(".tmx"):
        raise file_error(options.output, None, "the export is TMX, so its name must end in .tmx")
    from scfgjit.decoding.loading import ModelRequest

    model = ModelRequest(options.model).open(quiet=True)
    if options.pairs or options.forget:
        _change(options, model)
    if options.output:
        _export(model, options.output)
