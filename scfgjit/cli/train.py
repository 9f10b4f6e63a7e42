"""The command `scfgjit train`, which builds a model from a parallel text.

The flags have no defaults here: one that is left out stays None, and `training/settings.py`
supplies its value. That way the settings can tell which flags were given, and refuse a flag that
would have no effect on this run.

Each help text reads on from its flag's name, and ends with the default in parentheses. In it,
"repeats" means that the flag may be given more than once.
"""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from scfgjit.cli.options import (
    add_memory_argument,
    add_scheduler_argument,
    non_negative_int,
    positive_int,
    workers_for,
)
from scfgjit.cli.tune import add_tuning_arguments
from scfgjit.training.features.registry import NAMES_FOR_WITHOUT, OPTIONAL_FEATURES
from scfgjit.training.grammar_kinds import GHKM_DECODING_SPAN
from scfgjit.training.settings import (
    BINARIZATIONS,
    GRAMMAR_KINDS,
    MANY_WORDS,
    SHORT_SPAN,
    SYMMETRIZATIONS,
    TRAINED_GLUES,
    USUAL_GAP,
    USUAL_SPAN,
    Extraction,
    Training,
)

if TYPE_CHECKING:
    from scfgjit.training.summary import Summary

# The help for the limits on extracted rules, by their fields in `Extraction`.
_HIERO_LIMITS = {
    "max_span": "words of a phrase pair, on each side. For GHKM: source words that a rule may "
    "cover in decoding, 0 for any",
    "max_symbols": "words and gaps of a source side",
    "max_gaps": "gaps of a rule",
    "min_gap": "source words that a gap replaces",
}
_GHKM_LIMITS = {
    "max_rule_size": "inner nodes of a composed rule",
    "max_rule_depth": "their longest chain",
    "max_nodes": "all its nodes",
}
# How the help describes the defaults that depend on the corpus.
_IF_LARGE = f"when pruning more than {MANY_WORDS:,} words"
_CORPUS_DEFAULTS = {
    "max_span": f"{USUAL_SPAN}; {SHORT_SPAN} {_IF_LARGE}, or with subwords; "
    f"for GHKM, {GHKM_DECODING_SPAN}",
    "min_gap": f"{USUAL_GAP}; 1 {_IF_LARGE}",
}


def _add_limits(group: argparse._ArgumentGroup, limits: dict[str, str]) -> None:
    """Add a flag for each limit, with its meaning and its default as the help."""
    for name, meaning in limits.items():
        # A limit without a fixed default in `Extraction` gets one from the corpus.
        default = getattr(Extraction, name) or _CORPUS_DEFAULTS[name]
        group.add_argument(
            f"--{name.replace('_', '-')}",
            type=non_negative_int,
            metavar="N",
            help=f"{meaning} ({default})",
        )


def add_dev_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags that name a dev set, which `enrich` has too."""
    add = parser.add_argument
    add("--dev-source", metavar="F", help="tune on this text")
    add("--dev-target", dest="dev_targets", action="append", metavar="F", help="repeats")


def add_keep_steps_argument(parser: argparse.ArgumentParser) -> None:
    """Add `--keep-steps`, which `enrich` has too."""
    parser.add_argument(
        "--keep-steps",
        action="store_true",
        help="keep the steps' results, so that a run with other options can reuse them",
    )


def print_summary(summary: Summary, output: str) -> None:
    """Print the report of a run, and the path of its model folder."""
    print(*summary.lines(), sep="\n")
    print(f"model: {output}")


def _add_text_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the corpus, the output folder and the dev set."""
    add = parser.add_argument
    add(
        "--pairs",
        action="extend",
        nargs="+",
        metavar="F",
        help="raw pairs in TSV, CSV, XLSX, JSON Lines, TMX, XLIFF, PO or MO; an app's files of "
        "two languages; or folders of those",
    )
    add("--source", metavar="F", help="one sentence per line; tokenised, unless --raw says not")
    add("--target", metavar="F")
    add("-o", "--output", required=True, metavar="DIR", help="the model folder; a rerun resumes")
    add("--raw", nargs=2, metavar="LANG", help="the text is raw, in these languages, such as de en")
    add(
        "--subwords",
        type=non_negative_int,
        metavar="N",
        help="of raw text; 0 keeps words whole (by the corpus)",
    )
    add(
        "--dev-pairs",
        action="extend",
        nargs="+",
        metavar="F",
        help="tune on these (default: some held out)",
    )
    add_dev_arguments(parser)
    add(
        "--no-tm",
        dest="tm",
        action="store_false",
        default=None,
        help="store no translation memory; otherwise a raw model holds its training text",
    )


def _add_step_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the steps of training that all kinds of grammar share."""
    add = parser.add_argument
    add("--rules", choices=GRAMMAR_KINDS, help="the kind of grammar (ghkm with trees, else hiero)")
    add(
        "--neural",
        nargs="?",
        const=True,
        type=positive_int,
        metavar="EPOCHS",
        help="also train a Transformer that rescores k-best lists; slow (epochs by the corpus)",
    )
    add("--enrich", action="store_true", help="run EM and rule arithmetic, as `enrich` does")
    add(
        "--max-length",
        type=positive_int,
        metavar="N",
        help=f"skip longer pairs ({Training.max_length})",
    )
    add(
        "--max-ratio",
        type=positive_int,
        metavar="N",
        help=f"of a pair's lengths ({Training.max_ratio:g})",
    )
    add("--alignment", metavar="F", help="lines of `0-0 1-2`, source first (default: computed)")
    add(
        "--symmetrize",
        choices=SYMMETRIZATIONS,
        metavar="HOW",
        help=f"{', '.join(SYMMETRIZATIONS)} (the first)",
    )
    add("--lm", metavar="F", help="an ARPA file (default: estimated from the target side)")
    add("--lm-text", action="append", metavar="F", help="more text for the estimate; repeats")
    add("--order", type=positive_int, metavar="N", help=f"of the estimate ({Training.order})")
    add(
        "--lm-prune",
        type=non_negative_int,
        nargs="+",
        metavar="N",
        help="drop 1-grams, 2-grams, ... seen at most this often, as in 0 0 1 (drop none)",
    )
    add("--glue", choices=TRAINED_GLUES, help="abc also learns its probabilities (monotone)")
    add(
        "--max-scope",
        type=non_negative_int,
        metavar="P",
        help="of a rule (GHKM: 3; others: no adjacent gaps instead)",
    )
    add("--no-prune", dest="prune", action="store_false", default=None, help="keep every rule")
    add(
        "--without",
        action="append",
        choices=NAMES_FOR_WITHOUT,
        metavar="FEATURE",
        help=f"leave out one of {', '.join(OPTIONAL_FEATURES)}, or all; repeats",
    )


def _add_syntax_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("Trees, for GHKM and SAMT rules")
    group.add_argument(
        "--target-trees",
        metavar="F",
        help="parses of the target: Penn brackets, Moses XML or CoNLL-U",
    )
    group.add_argument("--parser", metavar="NAME", help="parse the target with this spaCy pipeline")
    group.add_argument(
        "--binarize-trees",
        choices=BINARIZATIONS,
        help="(left for CoNLL-U and --parser, none for other trees)",
    )
    group = parser.add_argument_group("GHKM rules")
    group.add_argument("--unary", action="store_true", default=None, help="extract unary rules too")
    group.add_argument(
        "--phrases", action="store_true", default=None, help="add phrases of up to 4 words"
    )
    _add_limits(group, _GHKM_LIMITS)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags, in the order in which its help lists them."""
    _add_text_arguments(parser)
    _add_step_arguments(parser)
    parser.add_argument(
        "--quantize",
        action=argparse.BooleanOptionalAction,
        help="make the model smaller by rounding each of its scores to about a byte (on)",
    )
    add_keep_steps_argument(parser)
    add_memory_argument(parser)
    add_scheduler_argument(parser)
    _add_limits(parser.add_argument_group("Hiero and SAMT rules"), _HIERO_LIMITS)
    _add_syntax_arguments(parser)
    add_tuning_arguments(parser)


def run(options: argparse.Namespace) -> None:
    """Train a model and print the summary."""
    training = Training.of(**vars(options))
    # The pipeline is slow to import, so bad flags are refused first.
    from scfgjit.training.pipeline import train

    summary = train(training, workers_for(options))
    print_summary(summary, options.output)
