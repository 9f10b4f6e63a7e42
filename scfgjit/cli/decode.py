"""`scfgjit decode`: translate a file or standard input, and answer each line as it arrives.

The command can stand in for Moses, cdec or Joshua (the *peers*), so it takes their flags too.
`peer_flags.py` parses those, and `peer_run.py` merges them with ours and with the options of a
peer's config into one `RunOptions`, which says what to read and what to write.
"""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import os
import signal
import sys
import threading
from collections.abc import Iterable
from typing import TYPE_CHECKING

from scfgjit.cli.options import (
    add_input_arguments,
    add_lattice_argument,
    add_model_arguments,
    add_scheduler_argument,
    add_search_arguments,
    non_negative_int,
    workers_for,
)
from scfgjit.cli.peer_flags import add_peer_arguments, take_peer_flags
from scfgjit.cli.progress import Progress, line_writer
from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.recipe import METRICS

if TYPE_CHECKING:
    from scfgjit.decoding.output.forest_files import ForestFolder
    from scfgjit.decoding.output.printing import LineOutput
    from scfgjit.formats.configs.run import RunOptions

__all__ = ["add_arguments", "run", "take_peer_flags"]  # `main.py` calls these three


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_search_arguments(parser)
    add_scheduler_argument(parser)
    add_input_arguments(parser)
    add_lattice_argument(parser)
    add = parser.add_argument_group("output").add_argument
    add(
        "--nbest",
        type=non_negative_int,
        metavar="K",
        help="print the K best translations of each line, as `id ||| text ||| features ||| score`",
    )
    add("--distinct", action="store_true", help="with --nbest, list each text only once")
    add(
        "--json",
        action="store_true",
        help="print an object for each line, with its text, score, features, derivation and word "
        "alignment",
    )
    add("--unescape", action="store_true", help="print Moses' escapes, such as &amp;, as signs")
    add(
        "--forest",
        metavar="DIR",
        help="write each line's search hypergraph into this folder, in Moses' format",
    )
    add(
        "--mbr",
        action="store_true",
        help="choose the translation by minimum Bayes risk, not by the best score",
    )
    add(
        "--metric",
        choices=METRICS,
        help="the metric for --mbr (default: the one that the model was tuned for)",
    )
    add(
        "--confidences",
        action="store_true",
        help="with --json, give each output word a confidence; --mbr does that too",
    )
    add_peer_arguments(parser)
    parser.set_defaults(threads=None)  # Without the flag, a peer's config may set the threads.


def _is_interactive(input_path: str | None) -> bool:
    """Return whether someone awaits each answer, so that reports of progress would be in the way.

    That is a person who types at the terminal or, if there is no terminal, a program at the other
    end of a pipe.
    """
    source = 0 if input_path is None or input_path == "-" else input_path  # 0 is standard input
    if sys.stderr.isatty():
        return source == 0 and os.isatty(0)
    return not os.path.isfile(source)


def run(options: argparse.Namespace) -> None:
    """Check the flags, open the model, and translate and print line by line."""
    # Let Ctrl-C end the process at once. Python's handler would wait for LLVM or NumPy to return.
    python_handler = None
    if threading.current_thread() is threading.main_thread():
        python_handler = signal.signal(signal.SIGINT, signal.SIG_DFL)

    from scfgjit.cli.peer_run import PeerRun
    from scfgjit.decoding.engine import MAX_K
    from scfgjit.decoding.loading import input_options_for, mbr_metric, search_settings
    from scfgjit.decoding.output.printing import PrintOptions, decode_and_format_all
    from scfgjit.decoding.output.result_lines import NbestLayout
    from scfgjit.formats.io.files import read_input, require_writable
    from scfgjit.search.options import OutputOptions

    peer_run = PeerRun(options)
    run_options = peer_run.run_options
    options.threads = run_options.threads
    output_paths = [path for path in (run_options.list_path, run_options.alignment_path) if path]
    # Unfinished files must be removed after Ctrl-C, so a run that writes files or uses a cluster
    # needs Python's handler back.
    if python_handler is not None and (
        output_paths or run_options.forest_path or options.scheduler
    ):
        signal.signal(signal.SIGINT, python_handler)

    k = 1 if run_options.nbest is None else whole_number("--nbest", run_options.nbest, 1, MAX_K)
    if options.metric and not run_options.mbr:
        raise ScfgjitError("--metric needs --mbr")
    if options.confidences and not options.json:
        raise ScfgjitError("--confidences needs --json")
    settings = search_settings(
        run_options.beam, max_unary_chain=options.max_unary_chain, time_limit=options.time_limit
    )
    input_options = input_options_for(options.glossary, run_options.markup, options.tm)
    workers = workers_for(options)
    for path in output_paths:
        require_writable(path)
    lines = read_input(run_options.input)
    model = peer_run.open_model()
    if run_options.show_weights:
        print(NbestLayout(model).weights(), end="")
        return

    output_options = OutputOptions(
        k,
        distinct=bool(run_options.distinct),
        with_forest=run_options.forest_path is not None,
        mbr=mbr_metric(options.metric or run_options.mbr, model),
        with_confidences=options.json and (options.confidences or run_options.mbr),
    )
    printing = PrintOptions(output_options, run_options, options.json, options.unescape)
    if run_options.lattice or model.recipe.lattice.lines == "all":
        from scfgjit.formats.lattices import lattice_texts

        lines = lattice_texts(lines)
        input_options = dataclasses.replace(input_options, lattices=True)
    forest_folder = None
    if run_options.forest_path is not None:
        from scfgjit.decoding.output.forest_files import ForestFolder

        forest_folder = ForestFolder(run_options.forest_path, run_options.forest_suffix, model)
    results = decode_and_format_all(model, settings, input_options, printing, lines, workers)
    with contextlib.closing(results):
        progress = Progress(options.quiet or _is_interactive(run_options.input))
        _write_results(progress(results, "lines"), run_options, forest_folder)


def _write_results(
    results: Iterable[LineOutput], run_options: RunOptions, forest_folder: ForestFolder | None
) -> None:
    """Write each line's output to standard output, and to any files that the options name."""
    from scfgjit.formats.io.files import atomic_write

    write = line_writer()
    with contextlib.ExitStack() as stack:
        nbest_file, alignment_file = (
            stack.enter_context(atomic_write(path)) if path else None
            for path in (run_options.list_path, run_options.alignment_path)
        )
        for number, printed in enumerate(results, run_options.first_id):
            if forest_folder is not None:
                forest_folder.write(number, printed.forest)
            if nbest_file is not None:
                nbest_file.write(printed.nbest.encode())
            if alignment_file is not None:
                alignment_file.write(printed.alignment.encode())
            # A k-best list without a file to go to is printed in place of the best translation.
            write(printed.nbest if printed.nbest and nbest_file is None else printed.best)
