"""`scfgjit biparse`: forced decoding, which asks whether and how a model derives a given pair.

For each sentence pair it prints the best derivation's score, the summed score of all derivations,
and their number. `enrich` parses pairs too, and shares the flags of `add_pair_arguments`.
"""

from __future__ import annotations

import argparse
import logging

from scfgjit.cli.options import (
    add_model_arguments,
    add_unary_chain_argument,
    model_request,
    non_negative_int,
    positive_int,
    settings_from,
    workers_for,
)
from scfgjit.cli.progress import line_writer
from scfgjit.core.recipe import Recipe
from scfgjit.search.bilingual.settings import Coverage, ParseLimits

# `Coverage` says which generic rules are added to the model so that more pairs parse. This is the
# help for each of its fields, which is a flag of the same name.
_COVERAGE_HELP = {
    "straight": "join any two pieces in order: X -> X1 X2, X1 X2",
    "swap": "join any two pieces in swapped order: X -> X1 X2, X2 X1",
    "insertion": "let any target word come from nothing, beside a nonterminal",
    "deletion": "let any source word go untranslated, beside a nonterminal",
}


def add_pair_arguments(parser: argparse.ArgumentParser, default_coverage: Coverage) -> None:
    """Add the flags for a model, a parallel text, and extra rules that let more pairs parse."""
    add_model_arguments(parser)
    add = parser.add_argument
    add("--source", required=True, metavar="F", help="the source sentences, one per line")
    add("--target", required=True, metavar="F", help="their translations, line by line")
    add(
        "--max-length",
        type=positive_int,
        metavar="N",
        help=f"skip the pairs with more than N words on a side (default: {ParseLimits.max_length})",
    )
    group = parser.add_argument_group("extra rules that let more pairs parse")
    for name, meaning in _COVERAGE_HELP.items():
        is_on = getattr(default_coverage, name)
        group.add_argument(
            f"--{name}",
            action=argparse.BooleanOptionalAction,
            default=is_on,
            help=f"{meaning} (default: {'on' if is_on else 'off'})",
        )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser, Coverage())
    add = parser.add_argument
    add(
        "--beam",
        type=non_negative_int,
        metavar="N",
        help="keep the best N target spans for each source span and label; 0 keeps all, and is "
        "exact (default: 0)",
    )
    add_unary_chain_argument(add)
    add(
        "--threads",
        type=non_negative_int,
        default=1,
        metavar="N",
        help="parse N pairs at once; 0 is one per core (default: 1)",
    )
    add(
        "--json",
        action="store_true",
        help="print an object for each pair, as `decode --json` does, with the `inside` score and "
        "the number of `derivations` added",
    )


def _has_table_limit(recipe: Recipe) -> bool:
    """Return whether a table limit is in force, for the whole model or for any of its tables."""
    if recipe.limits.table_limit is not None:
        return recipe.limits.table_limit > 0
    return any(table.table_limit for table in recipe.tables)


def run(options: argparse.Namespace) -> None:
    """Parse each pair and print a line for it. Then log how many pairs had a parse."""
    import numpy as np

    from scfgjit.decoding.forced.forced import force_texts
    from scfgjit.decoding.output.result_lines import forced_json_line, forced_line
    from scfgjit.formats.io.files import read_parallel
    from scfgjit.model.storage import blaming_model_file
    from scfgjit.search.bilingual.parser import outcome_report

    parse_limits = settings_from(ParseLimits, options)
    source, target = read_parallel(options.source, options.target)
    model = model_request(options).open()
    workers = workers_for(options)
    format_line = forced_json_line if options.json else forced_line
    outcomes = []
    with blaming_model_file(model.path):
        coverage = settings_from(Coverage, options)
        results = force_texts(model, source, target, coverage, parse_limits, workers.threads)
        with_progress = workers.progress(results, "pairs", len(source))
        write = line_writer()
        for number, result in enumerate(with_progress):
            write(format_line(number, result))
            outcomes.append(result.outcome)
    summary = outcome_report(np.array(outcomes))
    has_failures = any(outcomes)  # The outcome of a pair that parsed is 0.
    if has_failures and _has_table_limit(model.recipe):
        summary += "; --table-limit 0 allows more rules"
    logging.getLogger("scfgjit").info(summary)
