"""The command `scfgjit tune`, which fits a model's weights to a dev set.

It writes a weights file and leaves the model as it is. The work is in `training/tuning/`.
"""

from __future__ import annotations

import argparse

from scfgjit.cli.options import (
    add_lattice_argument,
    add_model_arguments,
    add_scheduler_argument,
    model_request,
    non_negative_int,
    positive_int,
    settings_from,
    workers_for,
)
from scfgjit.core.recipe import METRICS
from scfgjit.training.settings import OPTIMIZERS, Tuning


def add_tuning_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of `Tuning`, and `--threads`, which `train` and `enrich` have too.

    A tuning flag that is left out stays None. Each help text reads on from its flag's name, and
    ends with the default in parentheses.
    """
    add = parser.add_argument_group("tuning").add_argument
    add("--metric", choices=METRICS, help=f"what to maximise ({Tuning.metric})")
    add("--optimizer", choices=OPTIMIZERS, help=f"({Tuning.optimizer})")
    add("--iterations", type=non_negative_int, metavar="N", help=f"at most ({Tuning.iterations})")
    add(
        "--nbest",
        type=positive_int,
        metavar="K",
        help=f"distinct translations per line and iteration ({Tuning.nbest})",
    )
    add("--beam", type=non_negative_int, metavar="N", help=f"while tuning ({Tuning.beam})")
    add_lattice_argument(parser, "the dev set's source")
    add("--seed", type=non_negative_int, metavar="N", help=f"({Tuning.seed})")
    parser.add_argument(
        "--threads", type=non_negative_int, default=0, metavar="N", help="0 is all cores (0)"
    )


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags for the model, the dev set, the output file and tuning itself."""
    add_model_arguments(parser)
    parser.add_argument("--source", required=True, metavar="F")
    parser.add_argument("--reference", required=True, action="append", metavar="F", help="repeats")
    parser.add_argument(
        "-o", "--output", metavar="F", help="the weights file to write (default: print it)"
    )
    add_scheduler_argument(parser)
    add_tuning_arguments(parser)


def run(options: argparse.Namespace) -> None:
    """Tune a model, and write or print a weight for each of its features."""
    # These are slow to import, and `--help` does not need them.
    from scfgjit.formats.configs.weights import weights_text
    from scfgjit.formats.io.files import read_parallel, require_writable, write_text
    from scfgjit.formats.lattices import read_lattice_set
    from scfgjit.training.tuning.loop import tune

    read = read_lattice_set if options.lattice else read_parallel
    lines, *references = read(options.source, *options.reference)
    if options.output:
        require_writable(options.output)  # tuning takes long, so this must not fail after it
    model = model_request(options).open()
    tuned = tune(model, lines, references, settings_from(Tuning, options), workers_for(options))
    # A feature that tuning left alone keeps the model's weight.
    old_weights = {name: model.recipe.weights.get(name, 0.0) for name in model.feature_names()}
    text = weights_text(old_weights | tuned.weights)
    if options.output:
        write_text(options.output, text)
    else:
        print(text, end="")
