"""Race scfgjit against Moses, cdec and Joshua on one model, with the same rules, in one run.

    python -m bench.race MODEL --source F -o DIR --moses EXE --moses2 EXE --cdec EXE
    python -m bench.race --plot DIR DIR ... -o race.png

The first form writes race.json, race.md and race.png to DIR. The second draws several such races
in one picture. `python -m bench.race.sentences` chooses the sentences F. If F has lattices, only
cdec and Joshua can take part.
"""

from __future__ import annotations

import argparse
import json
import sys
from pathlib import Path

from bench.processes import read_sentences, time_each_sentence
from bench.race.contestants import warm_up_line
from bench.race.curves import POP_LIMITS
from bench.race.preparation import PreparedRace, add_peer_options, model_name
from bench.race.report import markdown_report, plot_races
from bench.race.rounds import run_race
from scfgjit.formats.lattices import looks_like_plf, read_lattice


def _parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m bench.race",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("model", nargs="?", type=Path, help="any model that `scfgjit decode` opens")
    add("--source", type=Path, help="tokenised sentences whose words all have a one-word rule")
    add("-o", "--output", type=Path, required=True, help="a folder; with --plot, a picture's file")
    add("--name", help="the title of the plot (default: the name of the model's folder)")
    add_peer_options(parser)
    add("--prepare", action="store_true", help="only prepare the decoders' files")
    add(
        "--give-up",
        type=float,
        default=120,
        metavar="SECONDS",
        help="a decoder gets no wider setting after a run this long (default: 120)",
    )
    add(
        "--pop-limits",
        type=int,
        nargs="+",
        default=POP_LIMITS,
        metavar="N",
        help="the peers' settings (default: 10 30 80 200 1000)",
    )
    add("--plot", type=Path, nargs="+", metavar="DIR", help="only draw these earlier races")
    options = parser.parse_args()
    if not options.plot and (options.model is None or options.source is None):
        parser.error("give MODEL and --source")
    return options


def _word_count(line: str) -> int:
    """Count the words of a sentence, or the arcs of a lattice."""
    return len(read_lattice(line).arcs if looks_like_plf(line) else line.split())


def main() -> None:
    options = _parse_options()
    if options.plot:
        races = [json.loads((folder / "race.json").read_text()) for folder in options.plot]
        plot_races(races, options.output)
        return

    sentences = read_sentences(options.source)
    prepared = PreparedRace(options, sentences)
    peers = prepared.peers()
    if options.prepare:
        return
    at_default_beam = [sys.executable, "-m", "scfgjit.decode", str(prepared.compiled_model)]
    at_default_beam += prepared.input_flags
    race = {
        "name": options.name or model_name(options.model),
        "sentences": len(sentences),
        "words": sum(map(_word_count, sentences)),
        "rows": run_race(prepared.ours, peers, sentences, options.give_up, options.pop_limits),
        "sentence_seconds": time_each_sentence(
            at_default_beam, prepared.ours.folder, warm_up_line(sentences), sentences
        ),
    }
    report = markdown_report(race)
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "race.json").write_text(json.dumps(race, indent=1))
    (options.output / "race.md").write_text(report)
    plot_races([race], options.output / "race.png")
    print(report)


if __name__ == "__main__":
    main()
