"""Check that Moses, cdec and Joshua give a translation the score that scfgjit gives it.

    python -m bench.race.agreement MODEL --source F -o DIR --cdec EXE --joshua EXE

Each peer decodes F, which has sentences or lattices, with an export of the model. The same text
can come from several derivations, so a peer's score counts as equal if any entry of scfgjit's
k-best list has that text with that score.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import NamedTuple

from bench.processes import read_sentences, run_scfgjit, time_decoding
from bench.race.contestants import Contestant, warm_up_line
from bench.race.preparation import PreparedRace, add_peer_options

_POP_LIMIT = 200
_BEAM = 20_000  # wide, so that our lists hold whatever a peer finds
_LIST_SIZE = 1000
_TOLERANCE = 2e-3  # Joshua prints three decimals


class Hypothesis(NamedTuple):
    text: str
    score: float


def _our_kbest_lists(prepared: PreparedRace, sentence_count: int) -> list[list[Hypothesis]]:
    flags = [*prepared.input_flags, "--beam", _BEAM, "--nbest", _LIST_SIZE]
    output = run_scfgjit("decode", prepared.compiled_model, *flags, stdin=prepared.source).stdout
    lists: list[list[Hypothesis]] = [[] for _ in range(sentence_count)]
    for line in output.splitlines():
        number, text, _, score, *_ = line.split(" ||| ")
        lists[int(number)].append(Hypothesis(text, float(score)))
    return lists


def _translation_in(line: str, peer: Contestant) -> str:
    """Return the text in a line of a peer's output, without its score and its number."""
    if peer.uses_moses_escapes:  # Moses prints `score text`.
        words = line.split()[1:]
    elif peer.name == "cdec":  # cdec prints `id ||| text ||| ...`.
        words = line.split("|||")[1].split()
    else:  # Joshua prints `text ||| score`.
        words = line.split("|||")[0].split()
    return " ".join(words)


def _table_row(peer: Contestant, sentences: list[str], kbest_lists: list[list[Hypothesis]]) -> str:
    """Decode with a peer, and count the lines on which it agrees with our k-best lists."""
    escaped = list(map(peer.escape, sentences))
    run = time_decoding(peer.command(_POP_LIMIT), peer.folder, warm_up_line(escaped), escaped)
    same_text = same_score = ours_lower = 0
    for line, kbest in zip(run.lines, kbest_lists, strict=True):
        peer_score = peer.read_score(line)
        best = kbest[0]
        if best.score < peer_score - _TOLERANCE:
            ours_lower += 1
        if _translation_in(line, peer) == peer.escape(best.text):
            same_text += 1
            scores = (hypothesis.score for hypothesis in kbest if hypothesis.text == best.text)
            if any(abs(score - peer_score) < _TOLERANCE for score in scores):
                same_score += 1
    return f"| {peer.name} | {len(run.lines)} | {same_text} | {same_score} | {ours_lower} |"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("model", type=Path, help="any model that `scfgjit decode` opens")
    parser.add_argument("--source", type=Path, required=True, help="sentences or lattices")
    parser.add_argument("-o", "--output", type=Path, required=True, help="a folder to work in")
    add_peer_options(parser)
    options = parser.parse_args()
    sentences = read_sentences(options.source)
    prepared = PreparedRace(options, sentences)
    kbest_lists = _our_kbest_lists(prepared, len(sentences))
    print("| Peer | Lines | Same text | Of those, same score | Our score is lower |")
    for peer in prepared.peers():
        print(_table_row(peer, sentences, kbest_lists), flush=True)


if __name__ == "__main__":
    main()
