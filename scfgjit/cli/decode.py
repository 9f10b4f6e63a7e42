"""`scfgjit decode`"""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import threading

from scfgjit.cli.options import (
    add_input_arguments,
    add_model_arguments,
    add_scheduler_argument,
    add_search_arguments,
    count,
    line_writer,
    model_request,
    with_progress,
    workers_for,
)
from scfgjit.cli.peer_flags import add_peer_arguments, adopt_peer_flags, open_with_peer_weights
from scfgjit.core.errors import ScfgjitError, whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_search_arguments(parser)
    add_scheduler_argument(parser)
    add_input_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--nbest", type=count, metavar="K", help="lines of `id ||| text ||| features ||| score`")
    add("--distinct", action="store_true", help="no text twice in a k-best list")
    add("--json", action="store_true", help="one object per input line, with the derivation")
    add("--unescape", action="store_true", help="print Moses' escapes as characters")
    add_peer_arguments(parser)


def run(options: argparse.Namespace) -> None:
    list_path = adopt_peer_flags(options)
    has_files_to_tidy = list_path or options.scheduler
    if threading.current_thread() is threading.main_thread() and not has_files_to_tidy:
        # Python's handler would have to wait for LLVM or NumPy.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if options.distinct and options.nbest is None:
        raise ScfgjitError("--distinct needs --nbest")

    from scfgjit.decoding.decoder import MAX_K, Ask
    from scfgjit.decoding.loading import reading_for, search_settings
    from scfgjit.decoding.output import NbestLayout
    from scfgjit.decoding.printing import Printing, print_all
    from scfgjit.formats.files import read_input, replacing, require_writable

    k = 1 if options.nbest is None else whole_number("--nbest", options.nbest, 1, MAX_K)
    printing = Printing(
        Ask(k, options.distinct), options.json, options.nbest is not None, options.unescape
    )
    settings = search_settings(options.beam, None, options.max_unary_chain, options.time_limit)
    reading, workers = reading_for(options.glossary, options.markup), workers_for(options)
    if list_path:
        require_writable(list_path)
    lines = read_input(options.input)
    model = open_with_peer_weights(model_request(options), options)
    if options.show_weights:
        return print(NbestLayout(model).weights(), end="")

    with contextlib.ExitStack() as stack:
        results = print_all(model, settings, reading, printing, lines, workers)
        stack.callback(results.close)
        is_typed = options.input is None and os.isatty(0)
        shown = results if is_typed else with_progress(results, options, "lines")
        write = line_writer()
        lists = stack.enter_context(replacing(list_path)) if list_path else None
        for printed in shown:
            if lists is not None:
                lists.write(printed.nbest.encode())
            write(printed.nbest if printed.nbest and lists is None else printed.best)
