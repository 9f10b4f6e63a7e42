"""`scfgjit sweep`"""

from __future__ import annotations

import argparse
import json
import logging
import os
from collections.abc import Callable, Iterator
from typing import Any

from scfgjit.cli.console import printable
from scfgjit.cli.options import (
    add_model_arguments,
    add_scheduler_argument,
    amount,
    count,
    model_request,
    workers_for,
)
from scfgjit.cli.progress import Progress
from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.recipe import GLUES

BEAMS = "10,30,100,300,1000,3000"
_AXES = ("beam", "threshold", "max_span", "table_limit", "max_scope")


def _list_of(kind: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def parse(text: str) -> list[Any]:
        if not (values := text.replace(",", " ").split()):
            raise argparse.ArgumentTypeError("the grid is empty; give at least one value")
        return [None if value == "default" else kind(value) for value in values]

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, nargs="*", limits=False)
    add = parser.add_argument
    add("--source", required=True, metavar="F")
    add("--reference", required=True, action="append", metavar="F", help="repeats")
    add("-o", "--output", metavar="F", help="all rows, as .csv or .json; a rerun resumes")
    add("--plot", metavar="F", help="the hulls: .png, .svg or .pdf (default: beside the output)")
    add(
        "--quality",
        choices=("bleu", "score"),
        default="bleu",
        help="for the hull and the advice (bleu)",
    )
    add(
        "--loss",
        type=amount,
        default=0.1,
        metavar="X",
        help="of quality that the advice accepts (0.1)",
    )
    add_scheduler_argument(parser)
    add("--glue", choices=GLUES, help="glue rules, where the model brings none")
    add = parser.add_argument_group(
        "the grid: lists such as 10,30,default; 0 is no limit"
    ).add_argument
    for axis in _AXES:
        kind = _list_of(amount if axis == "threshold" else count)
        default = BEAMS if axis == "beam" else "default"
        add(
            f"--{axis.replace('_', '-')}",
            dest=f"grid_{axis}",
            type=kind,
            default=default,
            metavar="LIST",
            help=f"({default})",
        )


def run(options: argparse.Namespace) -> None:
    from scfgjit.evaluate import sweep
    from scfgjit.evaluate.plots import plot_sweep, require_plot_path
    from scfgjit.formats.io.files import (
        read_parallel,
        require_file,
        require_writable,
        write_text,
    )
    from scfgjit.text import corpus_warnings

    settings = sweep.grid(**{axis: getattr(options, f"grid_{axis}") for axis in _AXES})
    lines, *references = read_parallel(options.source, *options.reference)
    output, plot = options.output, options.plot
    if output:
        stem, suffix = os.path.splitext(output)
        if suffix not in (".csv", ".json"):
            raise file_error(output, None, "the output's name must end in .csv or .json")
        require_writable(output)
        plot = plot or f"{stem}.png"
    if plot:
        require_plot_path(plot)
    if len(set(options.model)) < len(options.model):
        raise ScfgjitError("a model is given twice")
    for path in options.model:
        require_file(path)
    requests = {printable(path): model_request(options, model=path) for path in options.model}
    requests = requests or {"model": model_request(options, model=None)}
    workers = workers_for(options)
    journal = sweep.Journal(output and f"{output}.journal")
    warn = logging.getLogger("scfgjit").warning
    for doubt in (
        *corpus_warnings.about_test_set(lines, references),
        *corpus_warnings.about_references(references, "segment it as the model's output is"),
    ):
        warn(doubt)

    def runs() -> Iterator[tuple[str, sweep.Row]]:
        for name, request in requests.items():
            yield from (
                (name, row)
                for row in sweep.run_model(
                    request.open(), settings, lines, references, journal, workers
                )
            )

    by_model: dict[str, list[sweep.Row]] = {name: [] for name in requests}
    for name, row in Progress(options.quiet)(runs(), "settings", len(settings) * len(requests)):
        by_model[name].append(row)
    for name, own in by_model.items():
        for doubt in sweep.about_rows(own, options.quality):
            warn(f"{name}: {doubt}")
    rows = [
        row for name, own in by_model.items() for row in sweep.summarise(name, own, options.quality)
    ]
    if output:
        write_text(output, sweep.as_csv(rows) if suffix == ".csv" else json.dumps(rows, indent=1))
    if plot:
        plot_sweep(rows, len(lines), plot)
    best = sweep.fastest_within(rows, options.quality, options.loss)
    print(sweep.hull_table(rows))
    quality = "BLEU" if options.quality == "bleu" else "score"
    figures = "{seconds:.3f} s, BLEU {bleu:.2f}, score {score:.4f}".format(**best)
    choice = f"{best['model']}, {sweep.setting_of(best)} ({figures})"
    print(f"fastest within {options.loss:g} of the best {quality}: {choice}")
