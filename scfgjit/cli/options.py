"""Options that several commands share."""

from __future__ import annotations

import argparse
import dataclasses
import math
from typing import TYPE_CHECKING, Any, TypeVar

from scfgjit.cli.progress import Progress
from scfgjit.core.recipe import DEFAULT_MAX_SCOPE, DEFAULT_UNARY_CHAIN, GLUES, TOOLS
from scfgjit.jobs.threads import thread_count
from scfgjit.jobs.workers import Workers
from scfgjit.search.effort import CHRF_BEAM, DEFAULT_BEAM

if TYPE_CHECKING:
    from scfgjit.decoding.loading import ModelRequest

Settings = TypeVar("Settings")


def count(text: str) -> int:
    if not (text.isascii() and text.isdigit()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number of at least 0")
    if len(text) > 9:
        raise argparse.ArgumentTypeError(f"{text} is too large")
    return int(text)


def positive(text: str) -> int:
    if count(text) == 0:
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def amount(text: str) -> float:
    try:
        if 0 <= float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number of at least 0")


def add_model_arguments(
    parser: argparse.ArgumentParser, nargs: str = "?", limits: bool = True
) -> None:
    parser.add_argument(
        "model",
        nargs=nargs,
        metavar="MODEL",
        help="a model folder, a compiled model, or a moses.ini, cdec.ini or joshua.config "
        "(default: the demo)",
    )
    add = parser.add_argument_group("a model from loose files").add_argument
    add("--grammar", action="append", default=[], metavar="F", help="a rule file; repeats")
    add("--lm", action="append", default=[], metavar="F", help="an ARPA or KenLM file; repeats")
    add("--weights", metavar="F", help="`name value` lines; they also replace a MODEL's weights")
    add("--format", choices=TOOLS, help="of the rule files (default: detected)")
    add("--goal", metavar="LABEL", help="of a whole sentence under --glue none")
    if not limits:
        return
    add = parser.add_argument_group(
        "limits (0 is none; the default is the model's own)"
    ).add_argument
    add("--max-span", type=count, metavar="N", help="words that a rule may cover")
    add("--table-limit", type=count, metavar="N", help="target sides per source side")
    add("--max-scope", type=count, metavar="N", help=f"drop rules above it ({DEFAULT_MAX_SCOPE})")
    add("--glue", choices=GLUES, help="glue rules, where the model brings none (monotone)")
    add(
        "--ban-negative-unary", action="store_true", default=None, help="drop unary rules that gain"
    )


def add_search_arguments(parser: argparse.ArgumentParser, threads: int = 1) -> None:
    add = parser.add_argument_group("search").add_argument
    add(
        "--beam",
        type=count,
        metavar="N",
        help=f"more is slower and better; 0 is exact ({DEFAULT_BEAM}; {CHRF_BEAM} if trained "
        "for chrF)",
    )
    add(
        "--max-unary-chain",
        type=count,
        metavar="N",
        help=f"unary rules in a row ({DEFAULT_UNARY_CHAIN})",
    )
    add("--time-limit", type=amount, metavar="S", help="seconds before a sentence's beam narrows")
    add(
        "--threads",
        type=count,
        default=threads,
        metavar="N",
        help=f"sentences at once; 0 is all cores ({threads})",
    )


def add_input_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("input").add_argument
    add("--glossary", metavar="F", help="`source<TAB>target` lines that force a translation")
    add("--no-markup", dest="markup", action="store_false", help="take every tag as words")


def add_lattice_argument(parser: argparse.ArgumentParser, what: str = "the input") -> None:
    help = f"{what} has lattices: a line of PLF each, or Moses' confusion networks"
    parser.add_argument("--lattice", action="store_true", default=None, help=help)


def model_request(options: argparse.Namespace, **changes: object) -> ModelRequest:
    from scfgjit.decoding.loading import ModelRequest

    names = {field.name for field in dataclasses.fields(ModelRequest)}
    given = {name: value for name, value in vars(options).items() if name in names}
    return ModelRequest(**{**given, **changes})


def add_memory_argument(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--memory", type=positive, metavar="MB", help="for the whole command (half the machine's)")


def add_size_arguments(parser: argparse.ArgumentParser) -> None:
    add_memory_argument(parser)
    add = parser.add_argument
    add("--quantize", action="store_true", help="a smaller model, with its scores rounded")


def add_scheduler_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--scheduler", metavar="ADDRESS", help="spread the work on a Dask cluster")


def workers_for(options: argparse.Namespace) -> Workers:
    return Workers(
        thread_count(getattr(options, "threads", 1)),
        getattr(options, "scheduler", None),
        Progress(options.quiet),
    )


def settings_from(kind: type[Settings], options: argparse.Namespace, **more: Any) -> Settings:
    """Options that were not given keep the dataclass's defaults."""
    names = {field.name for field in dataclasses.fields(kind)}  # type: ignore[arg-type]
    return kind(
        **{**{n: v for n, v in vars(options).items() if n in names and v is not None}, **more}
    )
