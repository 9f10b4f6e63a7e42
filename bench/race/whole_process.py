"""Time each decoder from start to exit, loading included, at equal model score.

    python -m bench.race.whole_process MODEL --source F -o DIR --moses2 EXE --build-binary EXE

Each peer (Moses, cdec or Joshua) runs at one pop limit, and scfgjit runs at the narrowest beam
whose mean score is as high. The results go to whole.json and whole.md in DIR. Filtering and
binarising the peers' files is not timed.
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

from bench.processes import read_sentences, time_whole_process
from bench.race.contestants import Contestant
from bench.race.curves import BEAMS, score_tolerance
from bench.race.preparation import PEERS, PreparedRace, add_peer_options

_RUN_ROW = (
    "| {decoder} | {setting} | {score:.4f} | {wall_seconds:.2f} s | {cpu_seconds:.2f} s "
    "| {peak_mb:.0f} MB |"
)


def _mean_score(contestant: Contestant, setting: int, source: Path) -> float:
    command = [*contestant.command(setting), *contestant.scoring_flags]
    lines = time_whole_process(command, contestant.folder, source).lines
    return statistics.fmean(map(contestant.read_score, lines))


def _measure(contestant: Contestant, setting: int, source: Path) -> dict[str, Any]:
    """Return the figures of one run, with its mean score if the plain output has scores."""
    with tempfile.TemporaryDirectory() as scratch:
        escaped_source = Path(scratch, "source")
        escaped_source.write_text(contestant.escape(source.read_text("utf-8")), "utf-8")
        run = time_whole_process(contestant.command(setting), contestant.folder, escaped_source)
    figures = {name: value for name, value in run._asdict().items() if name != "lines"}
    if not contestant.scoring_flags:
        figures["score"] = statistics.fmean(map(contestant.read_score, run.lines))
    return {"decoder": contestant.name, "setting": setting, **figures}


def compare(
    ours: Contestant, peers: list[Contestant], source: Path, pop_limit: int, widest_beam: int
) -> list[dict[str, Any]]:
    """Return, for each peer, its run, our run, and whether we `reached` its score.

    scfgjit is timed right after each peer, so that a drift in the machine's speed hits both.
    """
    our_score_at = functools.cache(lambda beam: _mean_score(ours, beam, source))
    beams = [beam for beam in BEAMS if beam <= max(widest_beam, BEAMS[0])]
    tolerance = score_tolerance(len(read_sentences(source)))
    comparisons = []
    for peer in peers:
        try:
            peer_run = _measure(peer, pop_limit, source)
        except (RuntimeError, ValueError, IndexError) as error:
            print(f"{peer.name} cannot run this model: {error}", file=sys.stderr)
            continue
        print("{decoder}: {wall_seconds:.2f} s, {score:.4f}".format(**peer_run), file=sys.stderr)
        goal = peer_run["score"] - tolerance
        our_beam = next((beam for beam in beams if our_score_at(beam) >= goal), beams[-1])
        our_run = _measure(ours, our_beam, source) | {"score": our_score_at(our_beam)}
        comparisons.append({"peer": peer_run, "ours": our_run, "reached": our_run["score"] >= goal})
    return comparisons


def markdown_report(comparisons: list[dict[str, Any]]) -> str:
    """Return a table with three rows for each peer: its run, our run, and their ratios."""
    lines = ["| Decoder | Setting | Mean score | Wall | CPU | Peak |", "|---" * 6 + "|"]
    for pair in sorted(comparisons, key=lambda pair: pair["peer"]["wall_seconds"]):
        peer_run, our_run = pair["peer"], pair["ours"]
        wall, cpu, peak = (
            peer_run[name] / our_run[name] for name in ("wall_seconds", "cpu_seconds", "peak_mb")
        )
        remark = "" if pair["reached"] else "not reached"
        lines += [_RUN_ROW.format(**peer_run), _RUN_ROW.format(**our_run)]
        lines.append(f"| *ratio* | | {remark} | {wall:.1f} | {cpu:.1f} | {peak:.2f} |")
    if any(pair["peer"]["decoder"] == PEERS["moses5"].title for pair in comparisons):
        lines += ["", "If a word is unknown, the score of Moses' incremental search is too low."]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("model", type=Path, help="any model that `scfgjit decode` opens")
    add("--source", type=Path, required=True, help="tokenised sentences")
    add("-o", "--output", type=Path, required=True, help="the folder for the results")
    add_peer_options(parser)
    add("--pop-limit", type=int, default=200, help="the peers' pop limit (default: 200)")
    add("--widest-beam", type=int, default=5000, help="the widest beam to try (default: 5000)")
    options = parser.parse_args()
    prepared = PreparedRace(options, read_sentences(options.source))
    comparisons = compare(
        prepared.ours, prepared.peers(), prepared.source, options.pop_limit, options.widest_beam
    )
    report = markdown_report(comparisons)
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "whole.json").write_text(json.dumps(comparisons, indent=1))
    (options.output / "whole.md").write_text(report)
    print(report)


if __name__ == "__main__":
    main()
