"""The command `scfgjit enrich`, which improves a model's rules by parsing a parallel text.

It re-estimates the rules' probabilities by EM, adds new rules, tunes the result if there is a dev
set, and writes a new model folder. The work is in `training/enrich/`.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from scfgjit.cli.biparse import add_pair_arguments
from scfgjit.cli.options import (
    add_memory_argument,
    add_scheduler_argument,
    model_request,
    non_negative_int,
    positive_int,
    settings_from,
    workers_for,
)
from scfgjit.cli.train import add_dev_arguments, add_keep_steps_argument, print_summary
from scfgjit.cli.tune import add_tuning_arguments
from scfgjit.search.bilingual.settings import Coverage
from scfgjit.training.settings import Enrichment, Tuning

if TYPE_CHECKING:
    from scfgjit.jobs.memory import Budget
    from scfgjit.training.summary import Summary


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's flags.

    Each help text reads on from its flag's name, and ends with the default in parentheses.
    """
    defaults = Enrichment()
    on_or_off = argparse.BooleanOptionalAction  # gives a flag its `--no-` twin
    add_pair_arguments(parser, defaults.coverage)
    parser.add_argument(
        "-o", "--output", required=True, metavar="OUT", help="a model folder; a rerun resumes"
    )
    add_dev_arguments(parser)
    add_keep_steps_argument(parser)
    add_memory_argument(parser)
    add_scheduler_argument(parser)
    add = parser.add_argument_group("EM and new rules").add_argument
    add("--passes", type=positive_int, metavar="N", help=f"of EM over the text ({defaults.passes})")
    add("--propose", action=on_or_off, help="new rules, in the last of those passes (on)")
    add(
        "--min-pairs",
        type=positive_int,
        metavar="N",
        help=f"that propose a rule ({defaults.min_pairs})",
    )
    add(
        "--later-passes",
        type=non_negative_int,
        metavar="N",
        help=f"with new rules ({defaults.later_passes})",
    )
    add("--leave-one-out", action=on_or_off, help="parse a pair without its own counts (on)")
    add(
        "--parse-beam",
        type=non_negative_int,
        metavar="N",
        help=f"0 is exact ({defaults.parse_beam})",
    )
    add_tuning_arguments(parser)


def run(options: argparse.Namespace) -> None:
    """Enrich a model and print the summary."""
    enrichment = settings_from(Enrichment, options, coverage=settings_from(Coverage, options))
    # The rest is slow to import, so bad flags are refused first.
    from scfgjit.jobs.memory import Budget

    with Budget(options.memory).enforce() as budget:
        summary = _enrich(options, enrichment, budget)
    print_summary(summary, options.output)


def _enrich(options: argparse.Namespace, enrichment: Enrichment, budget: Budget) -> Summary:
    """Read the texts and the model, and run the steps that write the new model folder."""
    from scfgjit.decoding.learning import with_learned_pairs
    from scfgjit.model.digests import digest, file_digest, input_digest, model_digest
    from scfgjit.model.spill import Spill
    from scfgjit.model.storage import blaming_model_file
    from scfgjit.training.dev_set import read_dev_set
    from scfgjit.training.folder import ModelFolder, run_unless_done
    from scfgjit.training.texts import read_pairs

    dev = read_dev_set(options.dev_source, options.dev_targets or (), bool(options.lattice))
    source, target = read_pairs(options.source, options.target)
    if dev is not None:
        dev.warn_if_seen(source, target)
    output = Path(options.output).absolute()
    # A model that fails to open must leave no output folder behind. So the temporary files of
    # opening it go to the nearest folder that exists, which is likely to be on the same disk.
    nearest_folder = next(path for path in (output, *output.parents) if path.is_dir())
    spill = Spill(nearest_folder)
    model = with_learned_pairs(model_request(options).open(spill=spill))
    tuning = settings_from(Tuning, options)

    def run_steps() -> Summary:
        folder = ModelFolder(options.output, workers_for(options), input_model=model.path)
        with blaming_model_file(model.path):
            enriched = folder.enrich(model, source, target, enrichment, budget)
            enriched = folder.learn_glue(enriched, source, target)
        return folder.finish(enriched, dev, tuning)

    texts = file_digest(options.source), file_digest(options.target)
    dev_key = dev and (input_digest(dev.lines), dev.references)
    inputs = digest(model_digest(model), texts, dev_key, enrichment, tuning)
    return run_unless_done(run_steps, options.output, inputs, options.keep_steps)
