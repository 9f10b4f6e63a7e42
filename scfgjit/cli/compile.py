"""`scfgjit compile`: save any model as one binary file, which opens at once by memory mapping."""

from __future__ import annotations

import argparse
import logging
import os

from scfgjit.cli.options import add_memory_argument, add_model_arguments, model_request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="the compiled model to write"
    )
    add_memory_argument(parser)
    parser.add_argument(
        "--quantize",
        action="store_true",
        help="make the model smaller by rounding each of its scores to about a byte",
    )


def run(options: argparse.Namespace) -> None:
    """Build the model within the memory budget, quantize it if asked, and save it."""
    from scfgjit.toolkit.models import write_compiled

    write_compiled(
        lambda spill: model_request(options).open(spill=spill),
        options.output,
        options.memory,
        options.quantize,
    )
    megabytes = os.path.getsize(options.output) / 1e6
    logging.getLogger("scfgjit").info(f"wrote {options.output} ({megabytes:.1f} MB)")
