"""From start to exit: each peer at one pop limit, and ours at the least beam that scores as well.

    python -m bench.race.whole_process MODEL --source F -o DIR --moses2 EXE --build-binary EXE

It writes whole.json and whole.md. Filtering and binarising the peers' files is not counted.
"""

from __future__ import annotations

import argparse
import functools
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from bench.race import field, runners
from bench.race.curves import BEAMS, rounding
from bench.race.runners import Contestant


def _mean_score(contestant: Contestant, setting: int, source: Path) -> float:
    command = [*contestant.command(setting), *contestant.scoring_flags]
    lines = runners.run_whole(command, contestant.folder, source).lines
    return statistics.fmean(map(contestant.score, lines))


def _measure(contestant: Contestant, setting: int, source: Path) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as scratch:
        spelled = Path(scratch, "source")
        spelled.write_text(contestant.spelled(source.read_text("utf-8")), "utf-8")
        figures = runners.run_whole(
            contestant.command(setting), contestant.folder, spelled
        )._asdict()
    lines = figures.pop("lines")
    if not contestant.scoring_flags:
        figures["score"] = statistics.fmean(map(contestant.score, lines))
    return {"decoder": contestant.name, "setting": setting, **figures}


def compare(
    ours: Contestant, peers: list[Contestant], source: Path, pop_limit: int, widest: int
) -> list[dict[str, Any]]:
    """Ours is timed right after each peer, so that a drift of the machine's speed hits both."""
    score_at = functools.cache(lambda beam: _mean_score(ours, beam, source))
    pairs = []
    for peer in peers:
        try:
            theirs = _measure(peer, pop_limit, source)
        except (RuntimeError, ValueError, IndexError) as error:
            print(f"{peer.name} cannot run this model: {error}", file=sys.stderr)
            continue
        print("{decoder}: {wall_seconds:.2f} s, {score:.4f}".format(**theirs), file=sys.stderr)
        beams = [beam for beam in BEAMS if beam <= max(widest, BEAMS[0])]
        goal = theirs["score"] - rounding(len(runners.read_sentences(source)))
        beam = next((b for b in beams if score_at(b) >= goal), beams[-1])
        own = _measure(ours, beam, source) | {"score": score_at(beam)}
        pairs.append({"peer": theirs, "ours": own, "reached": own["score"] >= goal})
    return pairs


def report(pairs: list[dict[str, Any]]) -> str:
    lines = ["| Decoder | Setting | Mean score | Wall | CPU | Peak |", "|---" * 6 + "|"]
    template = (
        "| {decoder} | {setting} | {score:.4f} | {wall_seconds:.2f} s | {cpu_seconds:.2f} s "
        "| {peak_mb:.0f} MB |"
    )
    for pair in sorted(pairs, key=lambda pair: pair["peer"]["wall_seconds"]):
        theirs, own = pair["peer"], pair["ours"]
        ratios = [theirs[name] / own[name] for name in ("wall_seconds", "cpu_seconds", "peak_mb")]
        missed = "" if pair["reached"] else "not reached"
        lines += [template.format(**theirs), template.format(**own)]
        lines.append("| *ratio* | | {} | {:.1f} | {:.1f} | {:.2f} |".format(missed, *ratios))
    if any(pair["peer"]["decoder"] == field.PEERS["moses5"][1] for pair in pairs):
        lines += ["", "If a word is unknown, the score of Moses' incremental search is too low."]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("model", type=Path)
    parser.add_argument("--source", type=Path, required=True, help="tokenised sentences")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder")
    field.add_options(parser)
    parser.add_argument("--pop-limit", type=int, default=200)
    parser.add_argument("--widest-beam", type=int, default=5000, help="to try for a peer's score")
    options = parser.parse_args()
    entrants = field.Field(options, runners.read_sentences(options.source))
    pairs = compare(
        entrants.ours, entrants.peers(), entrants.source, options.pop_limit, options.widest_beam
    )
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "whole.json").write_text(json.dumps(pairs, indent=1))
    (options.output / "whole.md").write_text(report(pairs))
    print(report(pairs))


if __name__ == "__main__":
    main()
