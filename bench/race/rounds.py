"""Run the decoders of a race at wider and wider settings, and record their times and scores.

In each round the peers (Moses, cdec and Joshua) run at the next pop limit. Then scfgjit widens its
beam until its mean model score is as high as theirs. Taking turns in this way spreads any drift
in the machine's speed over all decoders alike.
"""

from __future__ import annotations

import math
import statistics
import sys
from collections.abc import Sequence
from typing import Any

from bench.processes import DecodingRun, time_decoding
from bench.race.contestants import Contestant, warm_up_line
from bench.race.curves import BEAMS, POP_LIMITS, Point, is_outrun, score_tolerance

# One run as race.json stores it: `decoder`, `setting`, `score`, and the figures of a DecodingRun.
Row = dict[str, Any]

_SHORT_RUN_SECONDS = 1.5  # a shorter run of any decoder is noisy, so the best of three counts


def curves_by_decoder(rows: list[Row]) -> dict[str, list[Point]]:
    """Group the runs by the decoder's name, in the order in which they ran."""
    curves: dict[str, list[Point]] = {}
    for row in rows:
        point = Point(row["setting"], row["decode_seconds"], row["score"])
        curves.setdefault(row["decoder"], []).append(point)
    return curves


def _measure(contestant: Contestant, setting: int, sentences: list[str]) -> Row:
    """Time a decoder at one pop limit or beam, and find its mean model score."""
    sentences = list(map(contestant.escape, sentences))

    def decode(*flags: str) -> DecodingRun:
        command = [*contestant.command(setting), *flags]
        return time_decoding(command, contestant.folder, warm_up_line(sentences), sentences)

    timed = scored = decode()
    if timed.decode_seconds < _SHORT_RUN_SECONDS:
        timed = min(timed, decode(), decode(), key=lambda run: run.decode_seconds)
    if contestant.scoring_flags:
        scored = decode(*contestant.scoring_flags)
    score = statistics.fmean(map(contestant.read_score, scored.lines))
    figures = {name: value for name, value in timed._asdict().items() if name != "lines"}
    print(
        f"{contestant.name} {setting}: {timed.decode_seconds:.3f} s, {score:.4f}", file=sys.stderr
    )
    return {"decoder": contestant.name, "setting": setting, "score": score, **figures}


def run_race(
    ours: Contestant,
    peers: list[Contestant],
    sentences: list[str],
    give_up_seconds: float,
    pop_limits: Sequence[int] = POP_LIMITS,
) -> list[Row]:
    """Run all rounds, and return a row for each run: first scfgjit's, then the peers'.

    A decoder gets no wider setting after a run that took more than `give_up_seconds`.
    """
    peer_rows: list[Row] = []
    our_rows: list[Row] = []
    latest_seconds = {peer.name: 0.0 for peer in peers}
    tolerance = score_tolerance(len(sentences))
    for pop_limit in pop_limits:
        # The fastest peer goes first, since its time may show that the others need not run.
        for peer in sorted(peers, key=lambda peer: latest_seconds[peer.name]):
            if (
                latest_seconds[peer.name] > give_up_seconds
                or pop_limit > (peer.max_pop_limit or math.inf)
                or is_outrun(peer.name, curves_by_decoder(peer_rows), tolerance)
            ):
                continue
            try:
                peer_rows.append(_measure(peer, pop_limit, sentences))
                latest_seconds[peer.name] = peer_rows[-1]["decode_seconds"]
            except (RuntimeError, ValueError, IndexError, BrokenPipeError) as error:
                print(f"{peer.name} cannot run this model: {error}", file=sys.stderr)
                peers = [other for other in peers if other is not peer]

        goal = max((row["score"] for row in peer_rows), default=math.inf) - tolerance
        for beam in BEAMS[len(our_rows) :]:
            if our_rows:
                latest = our_rows[-1]
                if latest["score"] >= goal or latest["decode_seconds"] > give_up_seconds:
                    break
            our_rows.append(_measure(ours, beam, sentences))
    return our_rows + peer_rows
