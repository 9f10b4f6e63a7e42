"""Whether a peer that runs our export gives equal text an equal score.

    python -m bench.race.agreement MODEL --source F -o DIR --cdec EXE --joshua EXE

F has sentences or lattices. Equal text can come from another derivation, so a score counts as
equal if any of our k best has that text with that score.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from bench.race import field, runners

_POP_LIMIT, _BEAM, _LISTED = 200, 20_000, 1000
_ROUNDING = 2e-3  # Joshua prints three decimals


def _text(peer: runners.Contestant, line: str) -> str:
    if peer.escapes:  # Moses
        return " ".join(line.split()[1:])
    return " ".join(line.split("|||")[peer.name == "cdec"].split())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", type=Path)
    parser.add_argument("--source", type=Path, required=True)
    parser.add_argument("-o", "--output", type=Path, required=True)
    field.add_options(parser)
    options = parser.parse_args()
    sentences = runners.read_sentences(options.source)
    entrants, lists = (
        field.Field(options, sentences),
        [list[tuple[str, float]]() for _ in sentences],
    )
    flags = entrants.ours.command(_BEAM)[3:]
    for line in runners.scfgjit(
        "decode", *flags, "--nbest", _LISTED, stdin=entrants.source
    ).stdout.splitlines():
        number, text, _, total, *_ = line.split(" ||| ")
        lists[int(number)].append((text, float(total)))
    print("| Peer | Lines | Same text | Of those, same score | Our score is lower |")
    for peer in entrants.peers():
        spelled = list(map(peer.spelled, sentences))
        lines = runners.run(
            peer.command(_POP_LIMIT), peer.folder, runners.first_line(spelled), spelled
        ).lines
        same = equal = lower = 0
        for line, listed in zip(lines, lists, strict=True):
            text, score = _text(peer, line), peer.score(line)
            lower += listed[0][1] < score - _ROUNDING
            if text == peer.spelled(listed[0][0]):
                same += 1
                equal += any(
                    own == listed[0][0] and abs(s - score) < _ROUNDING for own, s in listed
                )
        print(f"| {peer.name} | {len(lines)} | {same} | {equal} | {lower} |", flush=True)


if __name__ == "__main__":
    main()
