"""`scfgjit reduce`"""

from __future__ import annotations

import argparse
import json
import logging
import statistics
from typing import Any

from scfgjit.cli.options import (
    add_model_arguments,
    add_search_arguments,
    count,
    model_request,
)
from scfgjit.cli.progress import Progress
from scfgjit.core.recipe import REDUCTIONS


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, limits=False)
    add = parser.add_argument
    add("--method", required=True, choices=REDUCTIONS, metavar="M", help=", ".join(REDUCTIONS))
    add("-o", "--output", required=True, metavar="OUT", help="the compiled model to write")
    add(
        "--max-scope",
        "--scope",
        dest="scope",
        type=count,
        metavar="P",
        help="the scope to reach (3)",
    )
    add("--costs", metavar="ORDER", help="the binarizer's costs, most important first (b,e,n)")
    add("--attach", choices=("early", "late"), help="target words (late; early for synchronous)")
    add("--corpus", metavar="F", help="source text for the cost e (default: the rules' own words)")
    add("--source", metavar="F", help="also report the loss in model score on each line")
    add("--json", action="store_true", help="print JSON instead of a table")
    add_search_arguments(parser)


def _table(report: dict[str, Any]) -> str:
    lines = [f"{'':<8}{'before':>12}{'after':>12}"]
    for name in ("rules", "labels", "scope"):
        lines.append(f"{name:<8}{report[f'{name}_before']:>12,}{report[f'{name}_after']:>12,}")
    fates = "{pruned:,} rules pruned, {unbinarizable:,} dropped as unbinarizable, {cut:,} cut"
    lines.append(fates.format(**report))
    if "loss" in report:
        lines += [
            f"line {number}: loss {loss:.4f}" for number, loss in enumerate(report["loss"], 1)
        ]
        lines.append(f"mean loss {report['mean_loss']:.4f}")
    return "\n".join(lines)


def run(options: argparse.Namespace) -> None:
    from scfgjit.decoding.decoder import Decoder
    from scfgjit.decoding.loading import search_settings
    from scfgjit.formats.io.files import read_sentences, require_writable
    from scfgjit.model.storage import blaming_model_file, save_model
    from scfgjit.reduction.methods import SOURCE_ONLY, Method, reduce_model, without_lms

    method = Method(options.method, options.scope, options.costs, options.attach)
    settings = search_settings(options.beam, None, options.max_unary_chain)
    require_writable(options.output)
    corpus, lines = (path and read_sentences(path) for path in (options.corpus, options.source))
    model = model_request(options, max_scope=0).open()
    with blaming_model_file(model.path):
        if method.name in SOURCE_ONLY and model.recipe.lms:
            logging.getLogger("scfgjit").warning(
                f"{method.name} ignores the target order, so the result has no language model"
            )
            model = without_lms(model)
        reduced, tally = reduce_model(model, method, corpus)
    save_model(reduced, options.output)

    report: dict[str, Any] = {"method": method.name, **tally._asdict()}
    if lines:
        both = (
            Decoder(each, settings).translate_all(lines, options.threads)
            for each in (model, reduced)
        )
        pairs = Progress(options.quiet)(zip(*both), "lines", len(lines))
        losses = [round(abs(before.score - after.score), 6) for before, after in pairs]
        report |= {"loss": losses, "mean_loss": statistics.fmean(losses)}
    print(json.dumps(report) if options.json else _table(report))
