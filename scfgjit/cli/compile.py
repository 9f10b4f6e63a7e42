"""`scfgjit compile`"""

from __future__ import annotations

import argparse
import logging
import os

from scfgjit.cli.options import add_model_arguments, model_request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument("-o", "--output", required=True, metavar="OUT", help="the file to write")


def run(options: argparse.Namespace) -> None:
    from scfgjit.formats.files import require_writable
    from scfgjit.model.storage import save_model

    require_writable(options.output)
    model = model_request(options).open()
    save_model(model, options.output)
    size = os.path.getsize(options.output) / 1e6
    logging.getLogger("scfgjit").info(f"wrote {options.output} ({size:.1f} MB)")
