"""The flags of Moses, cdec and Joshua, so that a script can call us in their place."""

from __future__ import annotations

import argparse
import dataclasses
import re
from typing import TYPE_CHECKING

from scfgjit.cli.options import count, positive
from scfgjit.core.errors import ScfgjitError

if TYPE_CHECKING:
    from scfgjit.decoding.loading import ModelRequest
    from scfgjit.model.model import Model

_BEAM_PER_POP = 3  # searches about as well


def _threads(text: str) -> int:
    return 0 if text == "all" else count(text)


def _beam(text: str) -> int:
    return _BEAM_PER_POP * positive(text)


def add_peer_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the flags of Moses, cdec and Joshua")

    def add(*names: str, **options: object) -> None:
        group.add_argument(*names, **{"default": argparse.SUPPRESS, **options})  # type: ignore[arg-type]

    add("-f", "-config", "-c", "--config", dest="config", default=None, metavar="MODEL")
    add("-i", "-input-file", "--input", dest="input", default=None, metavar="F")
    add("-w", default=None, metavar="F", help="--weights; in a cdec model, all others are 0")
    add("-k", "--k_best", dest="nbest", type=count, metavar="K", help="--nbest")
    add("-r", "--unique_k_best", dest="distinct", action="store_true", help="--distinct")
    add("-threads", "-th", dest="threads", type=_threads, metavar="N", help="--threads")
    add("-q", dest="quiet", action="store_true", help="--quiet")
    add(
        "-n-best-list", nargs="+", default=None, metavar="ARG",
        help="FILE K [distinct]: k-best lists to the file, or to - alone",
    )  # fmt: skip
    add(
        "-cube-pruning-pop-limit", "-cbp", "-pop-limit", "-K", "--cubepruning_pop_limit",
        dest="beam", type=_beam, metavar="N", help=f"--beam {_BEAM_PER_POP}N",
    )  # fmt: skip
    add("-weight-overwrite", default=None, metavar="TEXT", help="such as 'LM0= 0.5 TM0= 0.2 0.1'")
    add("-show-weights", action="store_true", default=False, help="print the weights and stop")
    add("-xml-input", "-xi", choices=("exclusive", "pass-through"), default=None)
    add("-inputtype", choices=("0", "3"), help="ignored")
    add("-search-algorithm", choices=("3", "5", "6"), help="ignored")
    add("-v", "-verbose", type=count, metavar="N", help="ignored")


def adopt_peer_flags(options: argparse.Namespace) -> str | None:
    """Set our own options from them. Returns the file for the k-best lists, if there is one."""
    if options.config is not None and options.model is not None:
        raise ScfgjitError(f"two models are given: {options.config} and {options.model}")
    options.model = options.model or options.config
    options.weights = options.w or options.weights
    options.markup &= options.xml_input != "pass-through"
    if options.n_best_list is None:
        return None
    path, *rest = options.n_best_list
    if not re.fullmatch("[0-9]{1,9}( distinct)?", " ".join(rest)) or options.json:
        raise ScfgjitError("-n-best-list takes FILE K [distinct], and cannot go with --json")
    options.nbest, options.distinct = int(rest[0]), options.distinct or len(rest) > 1
    return None if path == "-" else str(path)


def open_with_peer_weights(request: ModelRequest, options: argparse.Namespace) -> Model:
    from scfgjit.formats.configs.weights import overwritten_weights

    if options.w is None and options.weight_overwrite is None:
        return request.open()
    weights = request.given_weights() | overwritten_weights(options.weight_overwrite or "")
    model = dataclasses.replace(request, weights=weights).open()
    if options.w is None or model.recipe.tool != "cdec":
        return model
    return model.adjusted(dict.fromkeys(model.recipe.weights, 0.0) | weights, model.recipe.limits)
