"""`scfgjit decode`"""

from __future__ import annotations

import argparse
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable

from scfgjit.cli.options import (
    add_model_arguments,
    add_search_arguments,
    count,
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
    write = _writer()
    for number, decoded in enumerate(shown):
        if options.json:
            write(json_line(number, decoded, with_list=options.nbest is not None))
        elif options.nbest is not None:
            write(nbest_lines(number, decoded.translations, model.recipe))
        else:
            write(decoded.translations[0].text + "\n")


def _writer() -> Callable[[str], None]:
    """Writes UTF-8 at once, whatever the locale, and keeps clear of the progress bar."""
    out = sys.stdout.buffer
    bar = sys.modules.get("tqdm") if out.isatty() else None

    def write(text: str) -> None:
        with bar.tqdm.external_write_mode() if bar else contextlib.nullcontext():
            out.write(text.encode())
            out.flush()

    return write
