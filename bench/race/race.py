"""The race: scfgjit against the peers on one model, with the same rules, in one run.

    python -m bench.race.race MODEL --source F -o DIR --moses EXE --moses2 EXE --cdec EXE

It writes race.json, race.md and race.png. `--plot` draws several such folders together.
`bench.race.sentences` chooses F, and `bench.race.whole_process` measures from start to exit.
If F has lattices, the peers are cdec and Joshua.
"""

from __future__ import annotations

import argparse
import json
import math
import statistics
import sys
from pathlib import Path
from typing import Any

from bench.race import field, runners
from bench.race.curves import BEAMS, POP_LIMITS, is_outrun, rounding
from bench.race.report import curves_of, plot, report
from bench.race.runners import Contestant

_SHORT_RUN = 1.5  # seconds; such a run, whoever's it is, counts as the best of three


def _measure(contestant: Contestant, setting: int, sentences: list[str]) -> dict[str, Any]:
    sentences = list(map(contestant.spelled, sentences))
    command, first = contestant.command(setting), runners.first_line(sentences)
    timed = scored = runners.run(command, contestant.folder, first, sentences)
    if timed.decode_seconds < _SHORT_RUN:
        timed = min(
            timed, *(runners.run(command, contestant.folder, first, sentences) for _ in range(2))
        )
    if contestant.scoring_flags:
        scored = runners.run(
            [*command, *contestant.scoring_flags], contestant.folder, first, sentences
        )
    score = statistics.fmean(map(contestant.score, scored.lines))
    figures = {name: value for name, value in timed._asdict().items() if name != "lines"}
    print(
        f"{contestant.name} {setting}: {timed.decode_seconds:.3f} s, {score:.4f}", file=sys.stderr
    )
    return {"decoder": contestant.name, "setting": setting, "score": score, **figures}


def race(
    ours: Contestant, peers: list[Contestant], sentences: list[str], give_up: float
) -> list[dict[str, Any]]:
    """After each pop limit we catch up, so that a drift of the machine's speed hits all alike."""
    theirs: list[dict[str, Any]] = []
    own: list[dict[str, Any]] = []
    latest = {peer.name: 0.0 for peer in peers}
    slack = rounding(len(sentences))
    for limit in POP_LIMITS:
        # The fastest goes first, as its time may spare the others their runs.
        for peer in sorted(peers, key=lambda peer: latest[peer.name]):
            if latest[peer.name] > give_up or limit > (peer.widest or limit):
                continue
            if is_outrun(peer.name, curves_of(theirs), slack):
                continue
            try:
                theirs.append(_measure(peer, limit, sentences))
                latest[peer.name] = theirs[-1]["decode_seconds"]
            except (RuntimeError, ValueError, IndexError, BrokenPipeError) as error:
                print(f"{peer.name} cannot run this model: {error}", file=sys.stderr)
                peers = [other for other in peers if other is not peer]
        best = max((row["score"] for row in theirs), default=math.inf)
        for beam in BEAMS[len(own) :]:
            if own and (own[-1]["score"] >= best - slack or own[-1]["decode_seconds"] > give_up):
                break
            own.append(_measure(ours, beam, sentences))
    return own + theirs


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("model", nargs="?", type=Path)
    parser.add_argument(
        "--source", type=Path, help="sentences whose words all have a one-word rule"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder; with --plot, a file"
    )
    parser.add_argument("--name", help="of the workload in the plot (the model's folder)")
    field.add_options(parser)
    parser.add_argument("--prepare", action="store_true", help="only make the files")
    parser.add_argument(
        "--give-up", type=float, default=120, help="seconds: no wider setting follows"
    )
    parser.add_argument(
        "--plot", type=Path, nargs="+", metavar="DIR", help="only draw earlier races"
    )
    options = parser.parse_args()
    if options.plot:
        plot(
            [json.loads((folder / "race.json").read_text()) for folder in options.plot],
            options.output,
        )
        return
    if options.model is None or options.source is None:
        parser.error("give MODEL and --source")

    sentences = runners.read_sentences(options.source)
    entrants = field.Field(options, sentences)
    ours, peers = entrants.ours, entrants.peers()
    if options.prepare:
        return
    at_default_beam = ours.command(0)[:-2]
    result = {
        "name": options.name or field.model_name(options.model),
        "sentences": len(sentences),
        "words": sum(map(runners.word_count, sentences)),
        "rows": race(ours, peers, sentences, options.give_up),
        "sentence_seconds": runners.sentence_seconds(
            at_default_beam, ours.folder, runners.first_line(sentences), sentences
        ),
    }
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "race.json").write_text(json.dumps(result, indent=1))
    (options.output / "race.md").write_text(report(result))
    plot([result], options.output / "race.png")
    print(report(result))


if __name__ == "__main__":
    main()
