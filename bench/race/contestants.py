"""The command line of each decoder in the race, and how to read a score from its output."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from scfgjit.formats.lattices import looks_like_plf

OUR_NAME = "scfgjit"  # in the results and the plots
_MOSES_ESCAPES = {"[": "&#91;", "]": "&#93;", "|": "&#124;"}


@dataclass(frozen=True)
class Contestant:
    """A decoder that is ready to run the model of the race."""

    name: str
    folder: Path  # its working directory
    command: Callable[[int], list[str]]  # gives its command line for a beam or pop limit
    read_score: Callable[[str], float]  # gives the model score in a line of its output
    # Flags without which it prints no scores. They cost time, so they go to a second, untimed run.
    scoring_flags: tuple[str, ...] = ()
    max_pop_limit: int | None = None  # it sits out the rounds with a higher pop limit
    uses_moses_escapes: bool = False  # in the words of its model, and so in its input

    def escape(self, text: str) -> str:
        """Return the text as this decoder's model spells it."""
        return text.translate(str.maketrans(_MOSES_ESCAPES)) if self.uses_moses_escapes else text


def warm_up_line(sentences: list[str]) -> str:
    """Return an input of one word, which is a lattice if the sentences are lattices."""
    if looks_like_plf(sentences[0]):
        return "((('a',0,1),),)"
    return sentences[0].split()[0]


def _score_in_last_field(line: str) -> float:
    return float(line.rsplit("|||", 1)[1])


def _score_in_nbest_line(line: str) -> float:
    return float(line.split(" ||| ")[3])


def scfgjit(model: Path, *flags: str) -> Contestant:
    """Describe scfgjit with a compiled model, and with further `flags` of `decode`."""
    command = [sys.executable, "-m", "scfgjit.decode", str(model), *flags, "--beam"]
    return Contestant(
        OUR_NAME,
        Path.cwd(),
        lambda beam: [*command, str(beam)],
        _score_in_nbest_line,
        scoring_flags=("--nbest", "1"),
    )


def joshua(executable: Path, folder: Path, config: str) -> Contestant:
    """Describe Joshua with the file named `config` in `folder`."""
    command = [
        str(executable), "-c", config, "-v", "0", "-threads", "1", "-top-n", "0",
        "-output-format", "%s ||| %c", "-pop-limit",
    ]  # fmt: skip
    return Contestant("Joshua", folder, lambda limit: [*command, str(limit)], _score_in_last_field)


def moses(name: str, executable: Path, folder: Path, algorithm: int, config: str) -> Contestant:
    """Describe Moses or Moses2 with a `-search-algorithm` and the file `config` in `folder`."""
    command = [
        str(executable), "-f", config, "-search-algorithm", str(algorithm), "-threads", "1",
        "-v", "0", "-output-hypo-score", "-cube-pruning-pop-limit",
    ]  # fmt: skip
    return Contestant(
        name,
        folder,
        lambda limit: [*command, str(limit)],
        lambda line: float(line.split()[0]),
        uses_moses_escapes=True,
    )


def cdec(executable: Path, folder: Path, config: str) -> Contestant:
    """Describe cdec with the file named `config` in `folder`."""
    command = [str(executable), "-c", config, "--quiet", "-k", "1", "--cubepruning_pop_limit"]
    return Contestant("cdec", folder, lambda limit: [*command, str(limit)], _score_in_last_field)
