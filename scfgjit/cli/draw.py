"""`scfgjit draw`: translate, and show the derivations as pictures.

For one sentence it writes an SVG picture of the best derivation. For a whole file it writes an
HTML *report*, which has each line's picture, its k-best list, and a heat map of its chart.
"""

from __future__ import annotations

import argparse
import dataclasses
import itertools
import os
from collections.abc import Iterable, Iterator

from scfgjit.cli.options import (
    add_input_arguments,
    add_lattice_argument,
    add_model_arguments,
    add_search_arguments,
    model_request,
    positive_int,
)
from scfgjit.cli.progress import Progress, line_writer
from scfgjit.core.errors import ScfgjitError, file_error, whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add = parser.add_argument
    add("--source", "-i", metavar="F", help="the text to translate (default: standard input)")
    add(
        "-o",
        "--output",
        metavar="F",
        help="an .svg file for a picture of one sentence, or an .html file for a report on every "
        "line (default: standard output)",
    )
    add("--html", action="store_true", help="write a report, whatever the output's name")
    add(
        "--nbest",
        type=positive_int,
        default=10,
        metavar="K",
        help="list the K best translations of each line in a report (default: 10)",
    )
    add_search_arguments(parser)
    add_input_arguments(parser)
    add_lattice_argument(parser)


def run(options: argparse.Namespace) -> None:
    """Translate the input, and write its picture or its report."""
    from scfgjit.decoding.engine import MAX_K, Engine, Request
    from scfgjit.decoding.loading import input_options_for, search_settings
    from scfgjit.decoding.notices import with_notices
    from scfgjit.decoding.output.report import html_report
    from scfgjit.formats.io.files import read_input, require_writable
    from scfgjit.results.derivation_svg import derivation_svg
    from scfgjit.search.options import OutputOptions

    is_report = options.html or _names_a_report(options.output)
    if options.output:
        require_writable(options.output)
    lines = read_input(options.source)
    model = model_request(options).open()
    has_lattices = bool(options.lattice) or model.recipe.lattice.lines == "all"
    if has_lattices:
        from scfgjit.formats.lattices import lattice_texts

        lines = lattice_texts(lines)
    if is_report:
        k = whole_number("--nbest", options.nbest, 1, MAX_K)
        output_options = OutputOptions(k, distinct=True, with_cells=True)
    else:
        lines = iter([_only_sentence(lines)])
        output_options = OutputOptions()
    settings = search_settings(
        options.beam, max_unary_chain=options.max_unary_chain, time_limit=options.time_limit
    )
    input_options = input_options_for(options.glossary, options.markup, options.tm)
    input_options = dataclasses.replace(input_options, lattices=has_lattices)
    request = Request(settings, input_options, output_options)
    engine = Engine(model)
    decoded_lines = with_notices(engine.decode_all(lines, request, options.threads))
    results = Progress(options.quiet)(decoded_lines, "lines")
    if is_report:
        _write(html_report(engine.explainer, results), options.output)
    else:
        pictures = (
            derivation_svg(engine.explainer.explanation(result.candidates[0])) for result in results
        )
        _write(pictures, options.output)


def _names_a_report(path: str | None) -> bool:
    """Return whether the output's name asks for HTML. Refuse a suffix that is not SVG or HTML."""
    suffix = os.path.splitext(path or "")[1].lower()
    if path and suffix not in ("", ".svg", ".html", ".htm"):
        raise file_error(path, None, "the output's name must end in .svg or .html")
    return suffix in (".html", ".htm")


def _only_sentence(lines: Iterator[str]) -> str:
    """Return the one line that is not blank, or raise if there is not exactly one."""
    from scfgjit.formats.io.files import tokens

    sentences = list(itertools.islice(filter(tokens, lines), 2))
    if len(sentences) != 1:
        raise ScfgjitError("a picture shows one sentence; for a file, write an .html report")
    return sentences[0]


def _write(chunks: Iterable[str], path: str | None) -> None:
    """Write the chunks of text to a file or, without a path, to standard output."""
    from scfgjit.formats.io.files import atomic_write

    if path:
        with atomic_write(path) as file:
            file.writelines(chunk.encode() for chunk in chunks)
    else:
        write = line_writer()
        for chunk in chunks:
            write(chunk)
