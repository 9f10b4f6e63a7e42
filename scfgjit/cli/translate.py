"""`scfgjit translate`: translates a document, and keeps its markup, layout and encoding.

`formats/documents/` parses the file, and `decoding/documents.py` turns its segments into lines to
decode. `scfgjit decode` is the command for plain lines.
"""

from __future__ import annotations

import argparse
import dataclasses
import logging
import os
import sys

from scfgjit.cli.options import add_search_arguments, workers_for
from scfgjit.core.errors import file_error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `scfgjit translate`."""
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model folder, a compiled model or a peer's config")
    add("file", metavar="FILE", help=".txt, .md, .html, .po, .xlf or .srt; any other is plain text")
    add("-o", "--output", metavar="OUT", help="the translated file (default: print it)")
    add("--glossary", metavar="F", help="`source<TAB>target` lines that force a translation")
    add("--weights", metavar="F", help="`name value` lines that replace the model's")
    add_search_arguments(parser, threads=0)


def run(options: argparse.Namespace) -> None:
    """Translate the file, and write the result to `--output` or to standard output."""
    from scfgjit.decoding.documents import DocumentTranslator
    from scfgjit.decoding.engine import Engine, Request
    from scfgjit.decoding.loading import ModelRequest, input_options_for, search_settings
    from scfgjit.decoding.notices import with_notices
    from scfgjit.formats.documents.kinds import kind_of
    from scfgjit.formats.io.files import atomic_write, require_writable
    from scfgjit.formats.io.whole_files import open_bytes

    document_kind = kind_of(options.file)
    output = None if options.output == "-" else options.output
    with open_bytes(options.file) as (file, _):
        data = file.read()
    if output:
        require_writable(output)
        is_in_place = os.path.exists(output) and os.path.samefile(output, options.file)
        if is_in_place and document_kind not in ("PO", "XLIFF"):  # these two keep the source text
            raise file_error(
                output, None, "the translation would replace its source; name another file"
            )
    settings = search_settings(
        options.beam, max_unary_chain=options.max_unary_chain, time_limit=options.time_limit
    )
    input_options = dataclasses.replace(
        input_options_for(options.glossary, markup=False), is_text=True
    )
    model = ModelRequest(options.model, weights=options.weights).open()
    if not model.recipe.raw.source_language:
        logging.getLogger("scfgjit").warning(
            "the model takes and gives tokenised text; for raw text, train with --raw or --pairs"
        )
    engine = Engine(model)
    workers = workers_for(options)

    def translate(lines: list[str]) -> list[str]:
        results = engine.decode_all(lines, Request(settings, input_options), workers.threads)
        with_progress = workers.progress(with_notices(results, "part"), "parts", len(lines))
        return [decoded.candidates[0].text for decoded in with_progress]

    translation = DocumentTranslator(model.recipe, translate).translate_file(options.file, data)
    if output:
        with atomic_write(output) as output_file:
            output_file.write(translation)
    else:
        sys.stdout.buffer.write(translation)
