"""`scfgjit translate`: translates a document or a folder, and keeps markup, layout and encoding.

`formats/documents/` parses a file, and `decoding/documents.py` turns its segments into lines to
decode. `scfgjit decode` is the command for plain lines.
"""

from __future__ import annotations

import argparse
import dataclasses
import logging
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

from scfgjit.cli.options import (
    add_neural_argument,
    add_search_arguments,
    add_tm_argument,
    workers_for,
)
from scfgjit.core.errors import ScfgjitError, file_error

if TYPE_CHECKING:
    from scfgjit.decoding.documents import DocumentTranslator
    from scfgjit.decoding.kbest_list import Candidate
    from scfgjit.search.options import OutputOptions

_log = logging.getLogger("scfgjit")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `scfgjit translate`."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model folder, a compiled model or a peer's config")
    add(
        "file",
        metavar="FILE",
        help="plain text, Markdown, HTML, DOCX, ODT, PO, XLIFF, SRT, WebVTT, JSON, ARB, YAML, "
        ".properties or Android's strings.xml; or a folder of such files",
    )
    add("-o", "--output", metavar="OUT", help="the translated file or folder (default: print it)")
    add("--glossary", metavar="F", help="`source<TAB>target` lines that force a translation")
    add("--weights", metavar="F", help="`name value` lines that replace the model's")
    add(
        "--redo-fuzzy",
        action="store_true",
        help="in PO and XLIFF, also replace translations that await review",
    )
    add_tm_argument(add)
    add_neural_argument(parser)
    add_search_arguments(parser, threads=0)


def _open_translator(options: argparse.Namespace) -> DocumentTranslator:
    from scfgjit.decoding.documents import DocumentTranslator
    from scfgjit.decoding.engine import Engine, Request
    from scfgjit.decoding.loading import ModelRequest, input_options_for, search_settings
    from scfgjit.decoding.notices import with_notices

    settings = search_settings(
        options.beam, max_unary_chain=options.max_unary_chain, time_limit=options.time_limit
    )
    input_options = dataclasses.replace(
        input_options_for(options.glossary, markup=False, tm=options.tm), is_text=True
    )
    model = ModelRequest(options.model, weights=options.weights, neural=options.neural).open()
    if not model.recipe.raw.source_language:
        _log.warning(
            "the model takes and gives tokenised text; for raw text, train with --raw or --pairs"
        )
    engine = Engine(model)
    workers = workers_for(options)

    def decode(lines: list[str], output_options: OutputOptions) -> Iterator[Candidate]:
        request = Request(settings, input_options, output_options)
        results = engine.decode_all(lines, request, workers.threads)
        with_progress = workers.progress(with_notices(results, "part"), "parts", len(lines))
        return (decoded.candidates[0] for decoded in with_progress)

    return DocumentTranslator(engine, input_options, decode, options.redo_fuzzy)


def _files_outside(folder: str, output_folder: str) -> list[str]:
    """Return a folder's files, without an earlier run's translations in an inner output folder."""
    from scfgjit.formats.io.files import files_in

    output = Path(output_folder).resolve()
    is_inner = Path(folder).resolve() in output.parents
    return [
        path
        for path in files_in(folder)
        if not (is_inner and output in Path(path).resolve().parents)
    ]


def _translate_folder(options: argparse.Namespace, output_folder: str) -> None:
    """Translate each document in a folder. A file that fails does not stop the others."""
    from scfgjit.decoding.documents import read_document
    from scfgjit.formats.documents.kinds import KINDS, suffix_of, uncompressed_name
    from scfgjit.formats.io.files import atomic_write, open_error, refuse_to_replace
    from scfgjit.formats.languages import UNKNOWN, OtherLanguageError
    from scfgjit.formats.pairs.apps import translations_among

    paths = _files_outside(options.file, output_folder)
    documents = [path for path in paths if suffix_of(path) in KINDS]
    if not documents:
        raise file_error(
            options.file, None, "the folder has no document of a kind that is supported"
        )
    translator = _open_translator(options)
    language = translator.recipe.raw.source_language
    if language not in (None, UNKNOWN) and (others := translations_among(documents, str(language))):
        _log.info(f"skipped {len(others):,} of the files as translations, such as {min(others)}")
        documents = [path for path in documents if path not in others]
    written = failed = 0
    for path in documents:
        output = os.path.join(output_folder, os.path.relpath(uncompressed_name(path), options.file))
        try:
            refuse_to_replace(output, {"glossary": options.glossary, "weights": options.weights})
            translation = translator.translate_file(path, read_document(path, output))
            os.makedirs(os.path.dirname(output), exist_ok=True)
            with atomic_write(output) as file:
                file.write(translation)
            written += 1
        except OSError as error:
            _log.error(f"{open_error(output, error)}; the file is skipped")
            failed += 1
        except ScfgjitError as error:
            is_failure = not isinstance(error, OtherLanguageError)
            _log.log(logging.ERROR if is_failure else logging.INFO, f"{error}; the file is skipped")
            failed += is_failure
    report = f"{translator.report()}; wrote {written:,} of {len(paths):,} files"
    if failed or not written:
        raise file_error(options.file, None, f"{report}, and {failed:,} failed")
    _log.info(report)


def run(options: argparse.Namespace) -> None:
    """Translate the file or folder, and write the result to `--output` or to standard output."""
    from scfgjit.decoding.documents import read_document
    from scfgjit.formats.documents.kinds import OFFICE_KINDS, kind_of
    from scfgjit.formats.io.files import atomic_write, require_writable

    output = None if options.output == "-" else options.output
    if os.path.isdir(options.file):
        if not output or os.path.isfile(output):
            raise file_error(options.file, None, "this is a folder, so -o must name a folder too")
        return _translate_folder(options, output)
    if not output and sys.stdout.isatty() and kind_of(options.file) in OFFICE_KINDS:
        raise file_error(options.file, None, "an office document cannot be printed; give -o")
    data = read_document(options.file, output)
    if output:
        require_writable(output)
    translator = _open_translator(options)
    translation = translator.translate_file(options.file, data)
    if output:
        with atomic_write(output) as output_file:
            output_file.write(translation)
    else:
        sys.stdout.buffer.write(translation)
        sys.stdout.flush()
    _log.info(translator.report())
