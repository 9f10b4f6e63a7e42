"""Speeds up a command's first run, by telling the compiler which kernels the command will call.

When a kernel is missing from the cache, extra processes (*helpers*) compile the expected kernels on
the other cores, and a terminal shows a progress bar. With a full cache, nothing here has any
effect.
"""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterator

from scfgjit.cli.progress import kernel_bar
from scfgjit.core.compiler.forecast import FORECAST, no_display
from scfgjit.jobs import kernels


def _expected_kernels(options: argparse.Namespace) -> list[str]:
    """Return the names of the kernels that a command will call, in the order of their first calls.

    Each list in `jobs/kernels.py` has the kernels of one task: SEARCHING finds the best derivation,
    LISTS reads out a k-best list, and DETAILS a derivation's features and alignment. The kernels
    that load a model from text files are announced separately, when such a model is opened.
    """
    option = vars(options).get  # gives None for a flag that the command does not have
    tuning = kernels.SEARCHING + kernels.LISTS + kernels.TUNING
    if options.command == "train":
        # For raw text, some training pairs are held out if no dev set is given.
        is_raw = option("raw") or option("pairs")
        has_dev_set = option("dev_source") or is_raw
        if is_raw and option("tm") is None:
            tuning = kernels.RECALLING + tuning
        return kernels.EXTRACTING + kernels.BUILDING + (tuning if has_dev_set else [])
    if options.command == "translate":
        return kernels.SEARCHING + kernels.DETAILS
    if options.command == "serve":
        readout = kernels.LISTS + kernels.DETAILS + kernels.JSON
        return kernels.SEARCHING + readout + kernels.SERVING
    if options.command == "tune":
        return tuning
    if options.command == "draw":
        is_report = option("html") or str(option("output")).endswith(".html")
        return kernels.SEARCHING + (kernels.LISTS if is_report else []) + kernels.DETAILS
    if options.command == "decode":
        needs_kbest = (option("nbest") or 1) > 1 or option("mbr") or option("confidences")
        names = kernels.SEARCHING + (kernels.LISTS if needs_kbest else [])
        if option("nbest") or option("json"):
            names += kernels.DETAILS
        if option("json"):
            names += kernels.JSON
        return names
    return []


@contextlib.contextmanager
def compiling_ahead(options: argparse.Namespace) -> Iterator[None]:
    """Announce the kernels of the command that runs in this block, and set up the progress bar."""
    kernels.expect_kernels(_expected_kernels(options))
    # A `--memory` budget counts only this process, so it leaves no room for helpers.
    kernels.allow_helpers(vars(options).get("memory") is None)
    if not options.quiet and sys.stderr.isatty():
        FORECAST.display = kernel_bar  # `FORECAST` holds the compiler's list of expected kernels
    try:
        yield
    finally:
        FORECAST.display = no_display
        FORECAST.forget()
