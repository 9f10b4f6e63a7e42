"""`scfgjit scope`: count a grammar's rules by scope and by rank, to show what parsing will cost.

A rule's rank is its number of nonterminals. A rule of scope s can match n words in O(n^s) ways.
`scfgjit/evaluate/profile.py` does the counting.
"""

from __future__ import annotations

import argparse
import json

from scfgjit.cli.options import add_model_arguments, model_request


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_model_arguments(parser, limits=False)
    parser.add_argument(
        "--source",
        metavar="F",
        help="count the rules that match each line of this file, and print the means",
    )
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument(
        "--plot", metavar="F", help="draw the counts into this .png, .svg or .pdf file"
    )


def run(options: argparse.Namespace) -> None:
    """Print the counts, and plot them if asked."""
    from scfgjit.evaluate.profile import profile_table, scope_profile
    from scfgjit.formats.io.files import read_sentences
    from scfgjit.model.storage import blaming_model_file

    if options.plot:
        from scfgjit.evaluate.plots import plot_profile, require_plot_path

        require_plot_path(options.plot)
    lines = None if options.source is None else read_sentences(options.source)
    model = model_request(options).open(quiet=True)
    with blaming_model_file(model.path):
        profile = scope_profile(model, lines)
    print(json.dumps(profile) if options.json else profile_table(profile).rstrip())
    if options.plot:
        plot_profile(profile, options.plot)
