"""`scfgjit compile`: save any model as one binary file, which opens at once by memory mapping."""

from __future__ import annotations

import argparse
import logging
import os
import tempfile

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
    from scfgjit.decoding.learning import with_learned_pairs
    from scfgjit.formats.io.files import require_writable
    from scfgjit.jobs.memory import Budget
    from scfgjit.model.spill import Spill
    from scfgjit.model.storage import blaming_model_file, save_model

    require_writable(options.output)
    # The build keeps rules in temporary files (the `Spill`) beside the output, unless the output is
    # a device such as /dev/null.
    folder = os.path.dirname(os.path.realpath(options.output))
    is_device = os.path.exists(options.output) and not os.path.isfile(options.output)
    spill = Spill(tempfile.gettempdir() if is_device else folder)
    with Budget(options.memory).enforce():
        model = model_request(options).open(spill=spill)
        model = with_learned_pairs(model)
        if options.quantize:
            with spill.temporary_file() as file, blaming_model_file(model.path):
                model = model.quantized(file)
        save_model(model, options.output)
    megabytes = os.path.getsize(options.output) / 1e6
    logging.getLogger("scfgjit").info(f"wrote {options.output} ({megabytes:.1f} MB)")
