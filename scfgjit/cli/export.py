"""`scfgjit export`: write a model as a folder of files that Moses, cdec or Joshua can run."""

from __future__ import annotations

import argparse
import importlib
import logging

from scfgjit.cli.options import add_model_arguments, model_request
from scfgjit.core.recipe import TOOLS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser)
    parser.add_argument(
        "--to", required=True, choices=TOOLS, help="the decoder to write the model for"
    )
    parser.add_argument("-o", "--output", required=True, metavar="DIR", help="the folder to write")
    parser.add_argument(
        "--for-input", metavar="F", help="keep only the rules that match the sentences in this file"
    )


def run(options: argparse.Namespace) -> None:
    """Call `export_<decoder>` in `scfgjit.export.<decoder>`, for the decoder that `--to` names."""
    from scfgjit.formats.io.files import read_lines
    from scfgjit.model.storage import blaming_model_file

    lines = None if options.for_input is None else list(read_lines(options.for_input))
    module = importlib.import_module(f"scfgjit.export.{options.to}")
    export = getattr(module, f"export_{options.to}")
    model = model_request(options).open()
    with blaming_model_file(model.path):
        config_path = export(model, options.output, lines)
    logging.getLogger("scfgjit").info(f"wrote {config_path}; run {options.to} in its folder")
