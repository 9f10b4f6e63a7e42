"""`scfgjit enrich`"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scfgjit.cli.biparse import add_pair_arguments
from scfgjit.cli.options import (
    add_memory_argument,
    add_scheduler_argument,
    count,
    model_request,
    positive,
    settings_from,
    workers_for,
)
from scfgjit.cli.train import add_dev_arguments, print_summary
from scfgjit.cli.tune import add_tuning_arguments
from scfgjit.search.bilingual.settings import Coverage
from scfgjit.training.settings import Enrichment, Tuning

if TYPE_CHECKING:
    from scfgjit.jobs.memory import Budget
    from scfgjit.training.folder import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    usual, switch = Enrichment(), argparse.BooleanOptionalAction
    add_pair_arguments(parser, usual.coverage)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="a model folder; a rerun resumes"
    )
    add_dev_arguments(parser)
    add_memory_argument(parser)
    add_scheduler_argument(parser)
    add = parser.add_argument_group("EM and new rules").add_argument
    add("--passes", type=positive, metavar="N", help=f"of EM over the text ({usual.passes})")
    add("--propose", action=switch, help="new rules, in the last of those passes (on)")
    add("--min-pairs", type=positive, metavar="N", help=f"that propose a rule ({usual.min_pairs})")
    add("--later-passes", type=count, metavar="N", help=f"with new rules ({usual.later_passes})")
    add("--leave-one-out", action=switch, help="parse a pair without its own counts (on)")
    add("--parse-beam", type=count, metavar="N", help=f"0 is exact ({usual.parse_beam})")
    add_tuning_arguments(parser)


def run(options: argparse.Namespace) -> None:
    enrichment = settings_from(Enrichment, options, coverage=settings_from(Coverage, options))
    from scfgjit.jobs.memory import Budget

    with Budget(options.memory).watched() as budget:
        summary = _enrich(options, enrichment, budget)
    print_summary(summary, options.output)


def _enrich(options: argparse.Namespace, enrichment: Enrichment, budget: Budget) -> Summary:
    from scfgjit.model.spill import Spill
    from scfgjit.model.storage import blaming_model_file
    from scfgjit.training.folder import ModelFolder, read_dev_set
    from scfgjit.training.texts import read_pairs

    dev = read_dev_set(options.dev_source, options.dev_targets or (), bool(options.lattice))
    source, target = read_pairs(options.source, options.target)
    if dev is not None:
        dev.warn_if_seen(source, target)
    output = Path(options.output).absolute()
    # The folder is made only once the model has opened.
    spill = Spill(next(path for path in (output, *output.parents) if path.is_dir()))
    model = model_request(options).open(spill=spill)
    folder = ModelFolder(options.output, workers_for(options), keep=model.path)
    with blaming_model_file(model.path):
        model = folder.enrich(model, source, target, enrichment, budget)
        model = folder.learn_glue(model, source, target)
    return folder.finish(model, dev, settings_from(Tuning, options))
