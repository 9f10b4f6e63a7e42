"""`scfgjit decode`"""

from __future__ import annotations

import argparse
import os
import signal
import threading

from scfgjit.cli.options import (
    add_model_arguments,
    add_search_arguments,
    count,
    line_writer,
    model_request,
    with_progress,
)
from scfgjit.core.errors import ScfgjitError, whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    add_search_arguments(parser)
    add = parser.add_argument_group("output").add_argument
    add("--nbest", type=count, metavar="K", help="lines of `id ||| text ||| features ||| score`")
    add("--distinct", action="store_true", help="no text twice in a k-best list")
    add("--json", action="store_true", help="one object per input line, with the derivation")


def run(options: argparse.Namespace) -> None:
    if threading.current_thread() is threading.main_thread():
        # No file needs tidying, and Python's handler would have to wait for LLVM or NumPy.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
    if options.distinct and options.nbest is None:
        raise ScfgjitError("--distinct needs --nbest")

    from scfgjit.decoder import MAX_K, Decoder
    from scfgjit.formats.text import read_standard_input
    from scfgjit.loading import search_settings
    from scfgjit.output import json_line, nbest_lines

    k = 1 if options.nbest is None else whole_number("--nbest", options.nbest, 1, MAX_K)
    settings = search_settings(options.beam, None, options.max_unary_chain)
    model = model_request(options).open()
    results = Decoder(model, settings)._decode_all(
        read_standard_input(), k, options.distinct, options.threads
    )
    shown = results if os.isatty(0) else with_progress(results, options, "lines")
    write = line_writer()
    for number, decoded in enumerate(shown):
        if options.json:
            write(json_line(number, decoded, with_list=options.nbest is not None))
        elif options.nbest is not None:
            write(nbest_lines(number, decoded.translations, model.recipe))
        else:
            write(decoded.translations[0].text + "\n")
