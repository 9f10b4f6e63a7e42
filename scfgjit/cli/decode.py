"""`scfgjit decode`"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import signal
import sys
import threading

from scfgjit.cli.options import (
    add_input_arguments,
    add_lattice_argument,
    add_model_arguments,
    add_scheduler_argument,
    add_search_arguments,
    count,
    workers_for,
)
from scfgjit.cli.peer_flags import add_peer_arguments, take_peer_flags
from scfgjit.cli.progress import Progress, line_writer
from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.recipe import METRICS

__all__ = ["add_arguments", "run", "take_peer_flags"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_search_arguments(parser)
    add_scheduler_argument(parser)
    add_input_arguments(parser)
    add_lattice_argument(parser)
    add = parser.add_argument_group("output").add_argument
    add("--nbest", type=count, metavar="K", help="lines of `id ||| text ||| features ||| score`")
    add("--distinct", action="store_true", help="no text twice in a k-best list")
    add("--json", action="store_true", help="one object per input line, with the derivation")
    add("--unescape", action="store_true", help="print Moses' escapes as characters")
    add("--forest", metavar="DIR", help="write each line's hypergraph there, as Moses does")
    add("--mbr", action="store_true", help="choose by minimum Bayes risk, not by the best score")
    add("--metric", choices=METRICS, help="for --mbr (the one that the model was tuned for)")
    add("--confidences", action="store_true", help="one for each word, in --json; --mbr has them")
    add_peer_arguments(parser)
    parser.set_defaults(threads=None)  # a config may set them


def _is_dialogue(path: str | None) -> bool:
    """Whether a person types the input, or a program may be waiting for each answer."""
    source = 0 if path is None or path == "-" else path
    if sys.stderr.isatty():
        return source == 0 and os.isatty(0)
    return not os.path.isfile(source)


def run(options: argparse.Namespace) -> None:
    is_main = threading.current_thread() is threading.main_thread()
    # Python's handler would have to wait for LLVM or NumPy.
    handler = signal.signal(signal.SIGINT, signal.SIG_DFL) if is_main else None

    from scfgjit.cli.peer_run import PeerRun
    from scfgjit.decoding.engine import MAX_K
    from scfgjit.decoding.loading import input_options_for, mbr_metric, search_settings
    from scfgjit.decoding.output.printing import Printing, print_all
    from scfgjit.decoding.output.result_lines import NbestLayout
    from scfgjit.formats.io.files import read_input, replacing, require_writable
    from scfgjit.search.searcher import OutputOptions

    peer = PeerRun(options)
    asked, options.threads = peer.run, peer.run.threads
    paths = [asked.list_path, asked.alignment_path]
    if handler is not None and (
        any(paths) or asked.forest_path or options.scheduler
    ):  # there are files to tidy
        signal.signal(signal.SIGINT, handler)
    k = 1 if asked.nbest is None else whole_number("--nbest", asked.nbest, 1, MAX_K)
    if options.metric and not asked.mbr:
        raise ScfgjitError("--metric needs --mbr")
    if options.confidences and not options.json:
        raise ScfgjitError("--confidences needs --json")
    settings = search_settings(asked.beam, None, options.max_unary_chain, options.time_limit)
    reading, workers = input_options_for(options.glossary, asked.markup), workers_for(options)
    for path in filter(None, paths):
        require_writable(path)
    lines = read_input(asked.input)
    model = peer.open_model()
    if asked.show_weights:
        return print(NbestLayout(model).weights(), end="")

    ask = OutputOptions(
        k, bool(asked.distinct), with_forest=asked.forest_path is not None,
        mbr=mbr_metric(options.metric or asked.mbr, model),
        with_confidences=options.json and (options.confidences or asked.mbr),
    )  # fmt: skip
    printing, forests = Printing(ask, asked, options.json, options.unescape), None
    if asked.lattice or model.recipe.lattices == "all":
        from scfgjit.formats.lattices import lattice_texts

        lines, reading = lattice_texts(lines), dataclasses.replace(reading, lattices=True)
    if asked.forest_path is not None:
        from scfgjit.decoding.output.forest_files import ForestFolder

        forests = ForestFolder(asked.forest_path, asked.forest_suffix, model)
    with contextlib.ExitStack() as stack:
        results = print_all(model, settings, reading, printing, lines, workers)
        stack.callback(results.close)
        shown = Progress(options.quiet or _is_dialogue(asked.input))(results, "lines")
        write = line_writer()
        lists, links = (stack.enter_context(replacing(path)) if path else None for path in paths)
        for number, printed in enumerate(shown, asked.first_id):
            if forests is not None:
                forests.write(number, printed.forest)
            if lists is not None:
                lists.write(printed.nbest.encode())
            if links is not None:
                links.write(printed.alignment.encode())
            write(printed.nbest if printed.nbest and lists is None else printed.best)
