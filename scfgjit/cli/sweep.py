"""`scfgjit sweep`: decode a test set under a grid of search settings, and compare their results.

It prints each model's *hull*, the settings that no other beats in both time and quality, and it
recommends the fastest setting that is nearly as good as the best. The measuring is in
`scfgjit/evaluate/sweep.py`, where a *row* is a dict with one setting and its results.
"""

from __future__ import annotations

import argparse
import json
import logging
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from scfgjit.cli.console import printable
from scfgjit.cli.options import (
    GLUE_HELP,
    add_model_arguments,
    add_scheduler_argument,
    model_request,
    non_negative_float,
    non_negative_int,
    workers_for,
)
from scfgjit.cli.progress import Progress
from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.recipe import GLUES, SWEPT_BEAMS

if TYPE_CHECKING:
    from scfgjit.decoding.loading import ModelRequest
    from scfgjit.evaluate.sweep import Row
    from scfgjit.evaluate.sweep_report import Advice

_DEFAULT_BEAMS = ",".join(map(str, SWEPT_BEAMS))
# The axes of the grid, which are the fields of `Setting` in `evaluate/sweep.py`, each with its
# help.
_AXES = {
    "beam": f"widths of the search (default: {_DEFAULT_BEAMS})",
    "threshold": "how far the best derivation through an edge may trail the best of all before "
    "the edge is pruned, in log10 LM probability (default: it follows from the beam)",
    "max_span": "the most source words that a rule may cover (default: the model's)",
    "table_limit": "how many translations of each source side to use (default: the model's)",
    "max_scope": "the highest scope of the rules to use (default: the model's)",
}


def _list_parser(parse_value: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    """Return a parser for a list such as `10,30,default`, in which `default` becomes None."""

    def parse(text: str) -> list[Any]:
        values = text.replace(",", " ").split()
        if not values:
            raise argparse.ArgumentTypeError("the grid is empty; give at least one value")
        return [None if value == "default" else parse_value(value) for value in values]

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, nargs="*", limits=False)
    add = parser.add_argument
    add("--source", required=True, metavar="F", help="the sentences to translate")
    add(
        "--reference",
        required=True,
        action="append",
        metavar="F",
        help="their reference translations; may be repeated",
    )
    add(
        "-o",
        "--output",
        metavar="F",
        help="write the results of every setting to this .csv or .json file; a second run with "
        "the same file skips the settings that are done",
    )
    add(
        "--plot",
        metavar="F",
        help="draw quality against time into this .png, .svg or .pdf file (default: a .png beside "
        "the output)",
    )
    add(
        "--quality",
        choices=("bleu", "score"),
        default="bleu",
        help="judge the settings by BLEU or by the mean model score (default: bleu)",
    )
    add(
        "--loss",
        type=non_negative_float,
        default=0.1,
        metavar="X",
        help="recommend the fastest setting that is within X of the best quality, or that a paired "
        "bootstrap cannot tell from the best (default: 0.1)",
    )
    add_scheduler_argument(parser)
    add("--glue", choices=GLUES, help=GLUE_HELP)
    group = parser.add_argument_group(
        "the grid",
        "Every combination of these values is measured. A LIST is written as 10,30,default, and a "
        "value of 0 means no limit.",
    )
    for axis, help_text in _AXES.items():
        group.add_argument(
            f"--{axis.replace('_', '-')}",
            dest=f"grid_{axis}",  # `model_request` would take `max_span` for the model's limit.
            type=_list_parser(non_negative_float if axis == "threshold" else non_negative_int),
            default=_DEFAULT_BEAMS if axis == "beam" else "default",
            metavar="LIST",
            help=help_text,
        )


def run(options: argparse.Namespace) -> None:
    """Check the files, measure every model under every setting, and report."""
    from scfgjit.evaluate.plots import plot_sweep
    from scfgjit.evaluate.sweep_report import advise, as_csv, bleu_warnings, hull_table, summarise
    from scfgjit.formats.io.files import read_parallel, write_text

    lines, *references = read_parallel(options.source, *options.reference)
    plot_path = _check_outputs(options.output, options.plot)
    rows_by_model, tokenize = _measure_models(options, lines, references)
    rows = []
    for name, model_rows in rows_by_model.items():
        for warning in bleu_warnings(model_rows, options.quality):
            logging.getLogger("scfgjit").warning(f"{name}: {warning}")
        rows += summarise(name, model_rows, options.quality)
    if options.output:
        is_csv = options.output.endswith(".csv")
        write_text(options.output, as_csv(rows) if is_csv else json.dumps(rows, indent=1))
    if plot_path:
        plot_sweep(rows, len(lines), plot_path)
    print(hull_table(rows))
    measured = [row | {"model": name} for name, rows in rows_by_model.items() for row in rows]
    advice = advise(measured, options.quality, options.loss, references, tokenize)
    _print_advice(advice, options.quality, options.loss)


def _check_outputs(output_path: str | None, plot_path: str | None) -> str | None:
    """Check that the results can be written, before any decoding. Return where the plot goes."""
    from scfgjit.evaluate.plots import require_plot_path
    from scfgjit.formats.io.files import require_writable

    if output_path:
        stem, suffix = os.path.splitext(output_path)
        if suffix not in (".csv", ".json"):
            raise file_error(output_path, None, "the output's name must end in .csv or .json")
        require_writable(output_path)
        plot_path = plot_path or f"{stem}.png"
    if plot_path:
        require_plot_path(plot_path)
    return plot_path


def _model_requests(options: argparse.Namespace) -> dict[str, ModelRequest]:
    """Return the request for each model, by the name that the model has in the results."""
    from scfgjit.formats.io.files import require_file

    paths = options.model
    if not paths:  # It is the demo, or a model from separate files.
        return {"model": model_request(options, model=None)}
    if len(set(paths)) < len(paths):
        raise ScfgjitError("a model is given twice")
    for path in paths:
        require_file(path)
    return {printable(path): model_request(options, model=path) for path in paths}


def _measure_models(
    options: argparse.Namespace, lines: list[str], references: list[list[str]]
) -> tuple[dict[str, list[Row]], str]:
    """Measure the grid on one model after another.

    Return the rows by the model's name, and the name of BLEU's tokeniser for the last model.
    """
    from scfgjit.evaluate.sweep import Journal, grid, sweep_model, tokeniser_for
    from scfgjit.text import corpus_warnings

    settings = grid(**{axis: getattr(options, f"grid_{axis}") for axis in _AXES})
    requests = _model_requests(options)
    workers = workers_for(options)
    # The journal records each finished setting, so that a second run can skip it.
    journal = Journal(options.output and f"{options.output}.journal")
    for warning in (
        *corpus_warnings.evaluation_set_warnings(lines, references),
        *corpus_warnings.reference_warnings(references, "segment it as the model's output is"),
    ):
        logging.getLogger("scfgjit").warning(warning)

    tokenize = "none"

    def named_rows() -> Iterator[tuple[str, Row]]:
        nonlocal tokenize
        for name, request in requests.items():
            model = request.open()
            tokenize = tokeniser_for(model)
            for row in sweep_model(model, settings, lines, references, journal, workers):
                yield name, row

    rows_by_model: dict[str, list[Row]] = {name: [] for name in requests}
    total = len(settings) * len(requests)
    for name, row in Progress(options.quiet)(named_rows(), "settings", total):
        rows_by_model[name].append(row)
    return rows_by_model, tokenize


def _print_advice(advice: Advice, quality: str, loss: float) -> None:
    """Print the recommended setting, and warn if the test set is too small to show its loss."""
    from scfgjit.evaluate.sweep_report import setting_of

    row = advice.row
    quality_title = "BLEU" if quality == "bleu" else "score"
    figures = "{seconds:.3f} s, BLEU {bleu:.2f}, score {score:.4f}".format(**row)
    choice = f"{row['model']}, {setting_of(row)} ({figures})"
    if advice.p_value is None:
        print(f"fastest within {loss:g} of the best {quality_title}: {choice}")
        return
    remedy = "more lines, or --quality score" if quality == "bleu" else "more lines"
    logging.getLogger("scfgjit").warning(
        f"the best {quality_title} is {advice.shortfall:.3g} above the recommended setting's, "
        f"which may be noise (p = {advice.p_value:.2f}); to tell them apart, give {remedy}"
    )
    print(f"fastest within noise of the best {quality_title}: {choice}")
