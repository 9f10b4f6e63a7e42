"""`scfgjit draw`"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import os

from scfgjit.cli.options import (
    add_input_arguments,
    add_lattice_argument,
    add_model_arguments,
    add_search_arguments,
    model_request,
    positive,
)
from scfgjit.cli.progress import Progress, line_writer
from scfgjit.core.errors import ScfgjitError, file_error, whole_number

_SUFFIXES = {".svg": False, ".html": True, ".htm": True}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--source", "-i", metavar="F", help="(default: standard input)")
    add(
        "-o", "--output", metavar="F", help=".svg for one line, .html for a report (default: print)"
    )
    add("--html", action="store_true", help="a report, whatever the output's name")
    add("--nbest", type=positive, default=10, metavar="K", help="translations in a report (10)")
    add_search_arguments(parser)
    add_input_arguments(parser)
    add_lattice_argument(parser)


def run(options: argparse.Namespace) -> None:
    from scfgjit.decoding.engine import MAX_K, Engine, Request
    from scfgjit.decoding.loading import input_options_for, search_settings
    from scfgjit.decoding.notices import with_notices
    from scfgjit.decoding.output.report import report
    from scfgjit.formats.io.files import read_input, replacing, require_writable, tokens
    from scfgjit.results.derivation_svg import derivation_svg
    from scfgjit.search.searcher import OutputOptions

    suffix = os.path.splitext(options.output or "")[1].lower()
    if suffix and suffix not in _SUFFIXES and not options.html:
        raise file_error(options.output, None, "the output's name must end in .svg or .html")
    if options.output:
        require_writable(options.output)
    is_report, lines = options.html or _SUFFIXES.get(suffix), read_input(options.source)
    model = model_request(options).open()
    if has_lattices := bool(options.lattice) or model.recipe.lattices == "all":
        from scfgjit.formats.lattices import lattice_texts

        lines = lattice_texts(lines)
    if not is_report:
        first = list(itertools.islice(filter(tokens, lines), 2))
        if len(first) != 1:
            raise ScfgjitError("a picture shows one sentence; for a file, write an .html report")
        lines = iter(first)
    ask = (
        OutputOptions(whole_number("--nbest", options.nbest, 1, MAX_K), True, True)
        if is_report
        else OutputOptions()
    )
    settings = search_settings(options.beam, None, options.max_unary_chain, options.time_limit)
    reading = input_options_for(options.glossary, options.markup)
    reading = dataclasses.replace(reading, lattices=has_lattices)
    engine, request = Engine(model), Request(settings, reading, ask)
    results = Progress(options.quiet)(
        with_notices(engine.decode_all(lines, request, options.threads)), "lines"
    )
    parts = (
        report(results)
        if is_report
        else (derivation_svg(d.candidates[0].explanation()) for d in results)
    )
    if options.output:
        with replacing(options.output) as file:
            file.writelines(part.encode() for part in parts)
    else:
        write = line_writer()
        for part in parts:
            write(part)
