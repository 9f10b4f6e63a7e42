"""While a command waits for kernels: which to compile ahead, and a bar on a terminal."""

from __future__ import annotations

import argparse
import contextlib
import sys
from collections.abc import Iterator

from scfgjit.cli.progress import kernel_bar
from scfgjit.core.compiler.forecast import FORECAST, no_display
from scfgjit.jobs import kernels


def _expected(options: argparse.Namespace) -> list[str]:
    """Opening a model from text adds its own."""
    given = vars(options).get
    tuning = kernels.SEARCHING + kernels.LISTS + kernels.TUNING
    if options.command == "train":
        has_dev_set = given("dev_source") or given("raw") or given("pairs")
        return kernels.EXTRACTING + kernels.BUILDING + (tuning if has_dev_set else [])
    if options.command == "translate":
        return kernels.SEARCHING + kernels.BEST + kernels.DETAILS
    if options.command == "serve":
        lists = kernels.BEST + kernels.LISTS
        return kernels.SEARCHING + lists + kernels.DETAILS + kernels.JSON + kernels.SERVING
    if options.command == "tune":
        return tuning
    if options.command == "draw":
        is_report = given("html") or str(given("output")).endswith(".html")
        return kernels.SEARCHING + (kernels.LISTS if is_report else kernels.BEST) + kernels.DETAILS
    if options.command == "decode":
        has_list = (given("nbest") or 1) > 1 or given("mbr") or given("confidences")
        names = kernels.SEARCHING + (kernels.LISTS if has_list else kernels.BEST)
        names += kernels.DETAILS if given("nbest") or given("json") else []
        return names + (kernels.JSON if given("json") else [])
    return []


@contextlib.contextmanager
def compiling_ahead(options: argparse.Namespace) -> Iterator[None]:
    kernels.expect_kernels(_expected(options))
    kernels.allow_helpers(vars(options).get("memory") is None)  # a budget counts one process
    if not options.quiet and sys.stderr.isatty():
        FORECAST.display = kernel_bar
    try:
        yield
    finally:
        FORECAST.display = no_display
        FORECAST.forget()
