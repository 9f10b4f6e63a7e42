"""`scfgjit biparse`"""

from __future__ import annotations

import argparse
import logging

from scfgjit.cli.options import (
    add_model_arguments,
    count,
    model_request,
    positive,
    settings_from,
    workers_for,
)
from scfgjit.cli.progress import line_writer
from scfgjit.core.recipe import DEFAULT_UNARY_CHAIN
from scfgjit.search.bilingual.settings import Coverage, Parsing

_COVERAGE = {
    "straight": "X -> X1 X2, X1 X2",
    "swap": "X -> X1 X2, X2 X1",
    "insertion": "a target word from nothing, beside a gap",
    "deletion": "a source word to nothing, beside a gap",
}


def add_pair_arguments(parser: argparse.ArgumentParser, coverage: Coverage) -> None:
    add_model_arguments(parser)
    parser.add_argument("--source", required=True, metavar="F")
    parser.add_argument("--target", required=True, metavar="F")
    parser.add_argument(
        "--max-length", type=positive, metavar="N", help=f"skip longer pairs ({Parsing.max_length})"
    )
    add = parser.add_argument_group("rules that let more pairs parse").add_argument
    for name, meaning in _COVERAGE.items():
        default = getattr(coverage, name)
        help = f"{meaning} ({'on' if default else 'off'})"
        add(f"--{name}", action=argparse.BooleanOptionalAction, default=default, help=help)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_pair_arguments(parser, Coverage())
    add = parser.add_argument
    add("--beam", type=count, metavar="N", help="target spans per node; 0 is exact (0)")
    add("--max-unary-chain", type=count, metavar="N", help=f"({DEFAULT_UNARY_CHAIN})")
    add("--threads", type=count, default=1, metavar="N", help="0 is all cores (1)")
    add("--json", action="store_true", help="the fields of decode, `inside` and `derivations`")


def run(options: argparse.Namespace) -> None:
    import numpy as np

    from scfgjit.decoding.forced.coverage import covered
    from scfgjit.decoding.forced.forced import force_all
    from scfgjit.decoding.forced.pairs import encode_pairs
    from scfgjit.decoding.output.result_lines import forced_json_line, forced_line
    from scfgjit.formats.io.files import read_parallel
    from scfgjit.model.storage import blaming_model_file
    from scfgjit.search.bilingual.parser import outcome_report

    parsing = settings_from(Parsing, options)
    source, target = read_parallel(options.source, options.target)
    model, workers, outcomes = model_request(options).open(), workers_for(options), []
    with blaming_model_file(model.path):
        model, pairs = encode_pairs(model, source, target)
        coverage = settings_from(Coverage, options)
        model = covered(model, coverage, pairs.source_words, pairs.target.values)
        results = force_all(model, pairs, parsing, workers.threads)
        shown, write = workers.progress(results, "pairs", len(source)), line_writer()
        for number, forced in enumerate(shown):
            write((forced_json_line if options.json else forced_line)(number, forced))
            outcomes.append(forced.outcome)
    limit = model.recipe.limits.table_limit
    is_limited = any(t.table_limit for t in model.recipe.tables) if limit is None else limit
    advice = "; --table-limit 0 allows more rules" if is_limited and any(outcomes) else ""
    logging.getLogger("scfgjit").info(outcome_report(np.array(outcomes)) + advice)
