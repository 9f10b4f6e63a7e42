"""`scfgjit translate`"""

from __future__ import annotations

import argparse
import dataclasses
import logging
import os
import sys

from scfgjit.cli.options import add_search_arguments, workers_for
from scfgjit.core.errors import file_error


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="MODEL", help="a model folder, a compiled model or a peer's config")
    add("file", metavar="FILE", help=".txt, .md, .html, .po, .xlf or .srt; any other is plain text")
    add("-o", "--output", metavar="OUT", help="the translated file (default: print it)")
    add("--glossary", metavar="F", help="`source<TAB>target` lines that force a translation")
    add("--weights", metavar="F", help="`name value` lines that replace the model's")
    add_search_arguments(parser, threads=0)


def run(options: argparse.Namespace) -> None:
    from scfgjit.decoding.documents import DocumentTranslator
    from scfgjit.decoding.engine import Engine, Request
    from scfgjit.decoding.loading import ModelRequest, input_options_for, search_settings
    from scfgjit.decoding.notices import with_notices
    from scfgjit.formats.documents.kinds import kind_of
    from scfgjit.formats.io.files import replacing, require_writable
    from scfgjit.formats.io.whole_files import open_bytes

    kind, output = kind_of(options.file), None if options.output == "-" else options.output
    with open_bytes(options.file) as (file, _):
        data = file.read()
    if output:
        require_writable(output)
        is_same = os.path.exists(output) and os.path.samefile(output, options.file)
        if is_same and kind not in ("PO", "XLIFF"):  # those keep their source text
            raise file_error(
                output, None, "the translation would replace its source; name another file"
            )
    settings = search_settings(options.beam, None, options.max_unary_chain, options.time_limit)
    reading = dataclasses.replace(input_options_for(options.glossary, False), is_text=True)
    model = ModelRequest(options.model, weights=options.weights).open()
    if not model.recipe.raw_source:
        logging.getLogger("scfgjit").warning(
            "the model takes and gives tokenised text; for raw text, train with --raw or --pairs"
        )
    engine, workers = Engine(model), workers_for(options)

    def translate(lines: list[str]) -> list[str]:
        results = engine.decode_all(lines, Request(settings, reading), workers.threads)
        shown = workers.progress(with_notices(results, "part"), "parts", len(lines))
        return [own.candidates[0].text for own in shown]

    result = DocumentTranslator(model.recipe, translate).document(options.file, data)
    if output:
        with replacing(output) as written:
            written.write(result)
    else:
        sys.stdout.buffer.write(result)
