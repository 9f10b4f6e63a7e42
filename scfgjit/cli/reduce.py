"""`scfgjit reduce`: lower a grammar's scope by pruning or binarizing, and save the new model.

A rule's *scope* is the exponent of its parsing cost: it can match n words in O(n^scope) ways. The
methods are in `scfgjit/reduction/`, and docs/experiments.md compares them.
"""

from __future__ import annotations

import argparse
import json
import statistics
from typing import Any

from scfgjit.cli.options import (
    add_model_arguments,
    add_search_arguments,
    model_request,
    non_negative_int,
)
from scfgjit.cli.progress import Progress
from scfgjit.core.recipe import REDUCTIONS

_METHOD_HELP = (
    "prune: drop the rules above --max-scope. "
    "cnf, lnf: convert the source sides to Chomsky or lexical normal form, which loses the "
    "language model. "
    "synchronous, terminal-aware: binarize both sides, branching right or guided by --costs. "
    "prune-lexical, prune-nonlexical: prune the rules with, or without, source words, and "
    "binarize the others. "
    "minimal: cut only the rules above --max-scope, into the fewest pieces"
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, limits=False)
    add = parser.add_argument
    add("--method", required=True, choices=REDUCTIONS, metavar="M", help=_METHOD_HELP)
    add("-o", "--output", required=True, metavar="OUT", help="the compiled model to write")
    add(
        "--max-scope",
        "--scope",
        dest="scope",
        type=non_negative_int,
        metavar="P",
        help="the highest scope to leave; a rule of scope P can match n words in about n^P ways "
        "(default: 3)",
    )
    add(
        "--costs",
        metavar="ORDER",
        help="the binarizer's aims, most important first: b keeps the two sides synchronous, e "
        "matches rare words early, n reuses virtual nonterminals (default: b,e,n)",
    )
    add(
        "--attach",
        choices=("early", "late"),
        help="whether a binarized rule emits its target words as early or as late as it can "
        "(default: late, but early for the method synchronous)",
    )
    add(
        "--corpus",
        metavar="F",
        help="source text that tells the cost e which words are rare (default: the rules' words)",
    )
    add(
        "--source",
        metavar="F",
        help="translate this file before and after, and report each line's loss in model score",
    )
    add("--json", action="store_true", help="print JSON instead of a table")
    add_search_arguments(parser)


def _format_table(report: dict[str, Any]) -> str:
    """Format the report, which is what --json prints, as plain text."""
    lines = [f"{'':<8}{'before':>12}{'after':>12}"]
    for name in ("rules", "labels", "scope"):
        lines.append(f"{name:<8}{report[f'{name}_before']:>12,}{report[f'{name}_after']:>12,}")
    template = "{pruned:,} rules pruned, {unbinarizable:,} dropped as unbinarizable, {cut:,} cut"
    lines.append(template.format(**report))
    if "loss" in report:
        for number, loss in enumerate(report["loss"], 1):
            lines.append(f"line {number}: loss {loss:.4f}")
        lines.append(f"mean loss {report['mean_loss']:.4f}")
    return "\n".join(lines)


def run(options: argparse.Namespace) -> None:
    """Reduce the model, save it, and print its size before and after."""
    from scfgjit.decoding.decoder import Decoder
    from scfgjit.decoding.loading import search_settings
    from scfgjit.formats.io.files import read_sentences, require_writable
    from scfgjit.reduction.methods import Method
    from scfgjit.toolkit.models import write_reduced

    method = Method(options.method, options.scope, options.costs, options.attach)
    settings = search_settings(options.beam, max_unary_chain=options.max_unary_chain)
    require_writable(options.output)
    corpus = options.corpus and read_sentences(options.corpus)
    lines = options.source and read_sentences(options.source)
    model = model_request(options, max_scope=0).open()  # 0 is no limit: keep every rule
    model, reduced, counts = write_reduced(model, method, corpus, options.output)

    report: dict[str, Any] = {"method": method.name, **counts._asdict()}
    if lines:
        with_original = Decoder(model, settings).translate_all(lines, options.threads)
        with_reduced = Decoder(reduced, settings).translate_all(lines, options.threads)
        compared = Progress(options.quiet)(zip(with_original, with_reduced), "lines", len(lines))
        losses = [round(abs(before.score - after.score), 6) for before, after in compared]
        report |= {"loss": losses, "mean_loss": statistics.fmean(losses)}
    print(json.dumps(report) if options.json else _format_table(report))
