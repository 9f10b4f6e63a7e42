"""`scfgjit decode`"""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import sys
import threading

from scfgjit.cli.options import (
    add_input_arguments,
    add_model_arguments,
    add_scheduler_argument,
    add_search_arguments,
    count,
    workers_for,
)
from scfgjit.cli.peer_flags import add_peer_arguments, take_peer_flags
from scfgjit.cli.progress import Progress, line_writer
from scfgjit.core.errors import whole_number

__all__ = ["add_arguments", "run", "take_peer_flags"]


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
    from scfgjit.decoding.loading import reading_for, search_settings
    from scfgjit.decoding.output import NbestLayout
    from scfgjit.decoding.printing import Printing, print_all
    from scfgjit.formats.files import read_input, replacing, require_writable
    from scfgjit.search.searcher import Ask

    peer = PeerRun(options)
    asked, options.threads = peer.run, peer.run.threads
    paths = [asked.list_path, asked.alignment_path]
    if handler is not None and (any(paths) or options.scheduler):  # there are files to tidy
        signal.signal(signal.SIGINT, handler)
    k = 1 if asked.nbest is None else whole_number("--nbest", asked.nbest, 1, MAX_K)
    printing = Printing(Ask(k, bool(asked.distinct)), asked, options.json, options.unescape)
    settings = search_settings(asked.beam, None, options.max_unary_chain, options.time_limit)
    reading, workers = reading_for(options.glossary, asked.markup), workers_for(options)
    for path in filter(None, paths):
        require_writable(path)
    lines = read_input(asked.input)
    model = peer.open_model()
    if asked.show_weights:
        return print(NbestLayout(model).weights(), end="")

    with contextlib.ExitStack() as stack:
        results = print_all(model, settings, reading, printing, lines, workers)
        stack.callback(results.close)
        shown = Progress(options.quiet or _is_dialogue(asked.input))(results, "lines")
        write = line_writer()
        lists, links = (stack.enter_context(replacing(path)) if path else None for path in paths)
        for printed in shown:
            if lists is not None:
                lists.write(printed.nbest.encode())
            if links is not None:
                links.write(printed.alignment.encode())
            write(printed.nbest if printed.nbest and lists is None else printed.best)
