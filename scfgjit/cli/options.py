"""The flags that several commands share, and the objects that are built from their values.

A flag's name is also the name of the dataclass field that it fills, so `model_request` and
`settings_from` match the two by name. A flag that was not given is None and keeps the default.
"""

from __future__ import annotations

import argparse
import dataclasses
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar

from scfgjit.cli.progress import Progress
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE, DEFAULT_UNARY_CHAIN, GLUES, TOOLS
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.search.effort import CHRF_BEAM, DEFAULT_BEAM

if TYPE_CHECKING:
    from scfgjit.decoding.loading import ModelRequest

Settings = TypeVar("Settings")

GLUE_HELP = (
    "the glue rules for a model that has none: monotone joins translated pieces in order, and abc "
    "may also swap them (default: monotone)"
)
_MAX_DIGITS = 9  # Any number of this many digits fits a kernel's 32-bit field.


def _whole_number(text: str, least: int) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least {least}")
    if len(text) > _MAX_DIGITS:
        raise argparse.ArgumentTypeError(f"{text} is too large")
    return int(text)


def non_negative_int(text: str) -> int:
    """Parse a flag's value as a whole number of at least 0."""
    return _whole_number(text, 0)


def positive_int(text: str) -> int:
    """Parse a flag's value as a whole number of at least 1."""
    if _whole_number(text, 1) == 0:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def non_negative_float(text: str) -> float:
    """Parse a flag's value as a finite number of at least 0."""
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0")


def add_model_arguments(
    parser: argparse.ArgumentParser, nargs: str = "?", limits: bool = True
) -> None:
    """Add MODEL, and the flags that build a model from separate files.

    With `limits`, also add the flags that limit which rules may apply, such as --max-span.
    """
    parser.add_argument(
        "model",
        nargs=nargs,
        metavar="MODEL",
        help="a model folder, a compiled model, or a moses.ini, cdec.ini or joshua.config "
        "(default: a tiny German-English demo)",
    )
    add = parser.add_argument_group("a model from separate files, in place of MODEL").add_argument
    add(
        "--grammar",
        action="append",
        default=[],
        metavar="F",
        help="a rule file in the format of Moses, cdec or Joshua; may be repeated",
    )
    add(
        "--lm",
        action="append",
        default=[],
        metavar="F",
        help="a language model, as an ARPA or KenLM file; may be repeated",
    )
    add(
        "--weights",
        metavar="F",
        help="a file of `name value` lines; with a MODEL, they replace its weights of those names",
    )
    add("--format", choices=TOOLS, help="the format of the rule files (default: detected)")
    parser.add_argument(
        "--goal",
        metavar="LABEL",
        help="the label of a whole sentence under --glue none, which it implies for a MODEL",
    )
    add_neural_argument(parser)
    if limits:
        _add_limit_arguments(parser)


def _add_limit_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "which rules may apply", "A limit of 0 means no limit. By default the model's limits hold."
    ).add_argument
    add(
        "--max-span",
        type=non_negative_int,
        metavar="N",
        help="the most source words that a rule may cover",
    )
    add(
        "--table-limit",
        type=non_negative_int,
        metavar="N",
        help="use only the best N translations of each source side",
    )
    add(
        "--max-scope",
        type=non_negative_int,
        metavar="N",
        help="drop the rules of higher scope; a rule of scope N can match n words in about n^N "
        f"ways (default: {DEFAULT_MAX_SCOPE}, but no limit for a model from `train`)",
    )
    add("--glue", choices=GLUES, help=GLUE_HELP)
    add(
        "--ban-negative-unary",
        action="store_true",
        default=None,
        help="drop the unary rules that raise a derivation's score",
    )


def add_unary_chain_argument(add: Callable[..., object]) -> None:
    """Add `--max-unary-chain` with `add`, the `add_argument` of a parser or of a group."""
    add(
        "--max-unary-chain",
        type=non_negative_int,
        metavar="N",
        help=f"apply at most N unary rules in a row (default: {DEFAULT_UNARY_CHAIN})",
    )


def add_search_arguments(parser: argparse.ArgumentParser, threads: int = 1) -> None:
    """Add the flags that bound the search's effort. `threads` is the default of --threads."""
    add = parser.add_argument_group("search").add_argument
    add(
        "--beam",
        type=non_negative_int,
        metavar="N",
        help="the width of the search: wider is slower and finds better scores, and 0 is exact "
        "(default: the one that train chose, unless a neural rescorer runs; "
        f"or else {DEFAULT_BEAM}, or {CHRF_BEAM} for a model trained for chrF)",
    )
    add_unary_chain_argument(add)
    add(
        "--time-limit",
        type=non_negative_float,
        metavar="S",
        help="after S seconds, start a sentence again with a narrow beam (default: no limit)",
    )
    add(
        "--threads",
        type=non_negative_int,
        default=threads,
        metavar="N",
        help=f"translate N sentences at once; 0 is one per core (default: {threads})",
    )


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say how the lines to translate are read."""
    add = parser.add_argument_group("input").add_argument
    add(
        "--glossary",
        metavar="F",
        help="a file of `source<TAB>target` lines; each forces that translation of a phrase",
    )
    add(
        "--no-markup",
        dest="markup",
        action="store_false",
        help="take tags in the input, such as <seg>, as ordinary words",
    )
    add_tm_argument(add)


def add_tm_argument(add: Callable[..., object]) -> None:
    """Add `--no-tm` with `add`, the `add_argument` of a parser or of a group."""
    add(
        "--no-tm",
        dest="tm",
        action="store_false",
        help="do not use the model's translation memory, or the pairs that it has learned",
    )


def add_neural_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--no-neural`."""
    parser.add_argument(
        "--no-neural",
        dest="neural",
        action="store_false",
        help="leave out the model's neural rescorer, if it has one",
    )


def add_lattice_argument(parser: argparse.ArgumentParser, what: str = "the input") -> None:
    """Add --lattice. `what` names, for the help, the text that the flag applies to."""
    parser.add_argument(
        "--lattice",
        action="store_true",
        default=None,
        help=f"{what} has word lattices: one per line in PLF, or Moses' confusion networks",
    )


def add_memory_argument(parser: argparse.ArgumentParser) -> None:
    """Add --memory, for a command that can keep its data on disk to save memory."""
    parser.add_argument(
        "--memory",
        type=positive_int,
        metavar="MB",
        help="the memory that the whole command may use (default: half of the machine's)",
    )


def add_scheduler_argument(parser: argparse.ArgumentParser) -> None:
    """Add --scheduler, which `workers_for` reads."""
    parser.add_argument(
        "--scheduler",
        metavar="ADDRESS",
        help="spread the work over the Dask cluster whose scheduler has this address",
    )


def model_request(options: argparse.Namespace, **overrides: object) -> ModelRequest:
    """Gather the flags of `add_model_arguments` in a `ModelRequest`, which can open the model."""
    from scfgjit.decoding.loading import ModelRequest

    field_names = {field.name for field in dataclasses.fields(ModelRequest)}
    values = {name: value for name, value in vars(options).items() if name in field_names}
    return ModelRequest(**{**values, **overrides})


def workers_for(options: argparse.Namespace) -> Workers:
    """Return the threads or the cluster that the flags ask for, with a display of progress."""
    return Workers(
        thread_count(getattr(options, "threads", 1)),
        getattr(options, "scheduler", None),
        Progress(options.quiet),
    )


def settings_from(
    settings_class: type[Settings], options: argparse.Namespace, **overrides: Any
) -> Settings:
    """Build a dataclass from the flags that are named as its fields, and from `overrides`.

    A field whose flag was not given keeps the dataclass's default.
    """
    fields = dataclasses.fields(settings_class)  # type: ignore[arg-type]
    field_names = {field.name for field in fields}
    values = {
        name: value
        for name, value in vars(options).items()
        if name in field_names and value is not None
    }
    return settings_class(**{**values, **overrides})
