"""Word-align a corpus: plan the rounds of Gibbs sampling, run them, and store the links.

A round counts the current links (`counts.py`), and then draws new ones for batches of sentence
pairs on threads or on a cluster (`sampler.py`). After the last round the two directions are merged
(`symmetrize.py`). The links are saved between rounds, so that an interrupted run can resume.

Numbers of words in this module are those of both sides together.
"""

from __future__ import annotations

import functools
import math
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.formats.archive import load_arrays, read_archive, write_archive
from scfgjit.jobs.memory import MIN_SHARE, Budget
from scfgjit.jobs.workers import Workers
from scfgjit.training.alignment.counts import UNSEEN, Links, Texts, count_links
from scfgjit.training.alignment.sampler import Round, RoundSampler
from scfgjit.training.alignment.symmetrize import symmetrize

# This is part of the key under which training keeps the alignment. Change it along with anything
# that changes the links.
METHOD = "gibbs 3"

SAMPLE_WORDS = 1_000_000  # the early rounds see a sample of at most about so many words
BATCH_WORDS = 40_000  # in one task of the cheapest kind of round
SECONDS_BETWEEN_SAVES = 10.0

_SIDES = ("source", "target")


def _scale_to_corpus(at_a_million: float, words: int, minimum: int, maximum: int) -> int:
    """Scale a number of rounds or chains by 1 / sqrt(words): more text needs fewer of them."""
    return min(max(round(at_a_million * math.sqrt(1e6 / words)), minimum), maximum)


def plan(words: int) -> list[Round]:
    """Return the rounds for a corpus of so many words.

    Most rounds go to a sample: first without jumps, then with them. Fertilities come in while the
    sample grows to the whole corpus. The last two rounds take the most probable links, instead of
    random ones.
    """
    stride = 1
    while words > stride * SAMPLE_WORDS:
        stride *= 2
    jump_rounds = _scale_to_corpus(3, words // stride, 4, 16)
    rounds = [Round(stride)] * (3 * jump_rounds)
    rounds += [Round(stride, sweeps=1)] * jump_rounds
    while stride > 1:
        rounds += [Round(stride, sweeps=2, uses_fertility=True)] * 2
        stride = max(stride // 4, 1)
    rounds += [Round(1, sweeps=2, uses_fertility=True)] * _scale_to_corpus(4, words, 3, 16)
    chains = _scale_to_corpus(4, words, 2, 8)
    rounds.append(Round(1, sweeps=2, uses_fertility=True, chains=chains // 2))
    rounds.append(Round(1, sweeps=3, uses_fertility=True, chains=chains))
    return rounds


def _word_count(texts: Texts) -> int:
    return sum(len(text.values) for text in texts)


def _batches(texts: Texts, round: Round) -> list[range]:
    """Cut the sentence pairs that a round visits into tasks.

    A task takes about as long in every round, so that the progress meter can tell the time left.
    """
    pair_count = len(texts[0])
    relative_cost = (2 + max(round.sweeps, 1) + round.chains * round.sweeps) / 3
    size = round.stride * math.ceil(BATCH_WORDS * pair_count / _word_count(texts) / relative_cost)
    firsts = range(0, pair_count, size)
    return [range(first, min(first + size, pair_count), round.stride) for first in firsts]


def _write_ragged(path: Path, **named: Ragged) -> None:
    starts = {f"{name}_starts": rows.starts for name, rows in named.items()}
    write_archive(path, {}, starts | {name: rows.values for name, rows in named.items()})


def _ragged_from(arrays: dict[str, np.ndarray], name: str) -> Ragged:
    """Return one of the named arrays of an archive that `_write_ragged` wrote."""
    return Ragged(arrays[f"{name}_starts"].view(np.int64), arrays[name].view(np.int32))


def _load_checkpoint(path: Path) -> Links:
    arrays = load_arrays(path)
    return [arrays[side].view(np.int16) for side in _SIDES]


def _start_sampler(
    texts: Texts, links: Links, round: Round, seed: int, table_bytes: int
) -> RoundSampler:
    visited_words = _word_count(texts) // round.stride
    return RoundSampler(count_links(texts, links, visited_words, table_bytes), round, seed)


def _start_remote_sampler(
    checkpoint: Path, round: Round, seed: int, table_bytes: int
) -> RoundSampler:
    """Start a round on a cluster's worker, which reads the corpus and the links from files."""
    arrays = read_archive(checkpoint.with_name("corpus.bin")).arrays
    texts = [_ragged_from(arrays, side) for side in _SIDES]
    return _start_sampler(texts, _load_checkpoint(checkpoint), round, seed, table_bytes)


class _Aligner:
    """The current links of a corpus. It starts from the last checkpoint in `folder`, if any."""

    def __init__(self, texts: Texts, folder: Path, workers: Workers, budget: Budget) -> None:
        self.texts, self.folder, self.workers = texts, folder, workers
        # The links take so much, and the merged result as much again. The hash table of
        # translation counts gets the rest of the memory.
        link_bytes = 2 * _word_count(texts)
        self.table_bytes = budget.share(max(3 * link_bytes, MIN_SHARE)) - 2 * link_bytes
        self.rounds_done = 0
        self.saved_at = time.monotonic()
        folder.mkdir(exist_ok=True)
        if checkpoint := max(folder.glob("round-*.bin"), default=None):
            self.rounds_done = int(checkpoint.stem.removeprefix("round-"))
            self.links = _load_checkpoint(checkpoint)
        else:
            self.links = [np.full(len(text.values), UNSEEN, np.int16) for text in texts]

    def _save_checkpoint(self) -> Path:
        """Write the current links, delete older checkpoints, and return the file."""
        path = self.folder / f"round-{self.rounds_done:03}.bin"
        if not path.exists():
            write_archive(path, {}, dict(zip(_SIDES, self.links)))
        for older in set(self.folder.glob("round-*.bin")) - {path}:
            older.unlink()
        self.saved_at = time.monotonic()
        return path

    def _sampler_factory(self, round: Round, is_remote: bool) -> Callable[[], RoundSampler]:
        """Return the function that each process calls to start the next round."""
        seed = self.rounds_done
        settings = round, seed, self.table_bytes
        if not is_remote:
            return functools.partial(_start_sampler, self.texts, self.links, *settings)
        corpus = self.folder / "corpus.bin"
        if not corpus.exists():
            _write_ragged(corpus, **dict(zip(_SIDES, self.texts)))
        return functools.partial(_start_remote_sampler, self._save_checkpoint(), *settings)

    def run(self, rounds: list[Round]) -> Iterator[None]:
        """Run the rounds, and yield after each batch for the progress meter.

        Once a round's counts are made, a sentence pair reads no links but its own. So the links can
        be replaced in place while other batches are still running.
        """
        for round in rounds:
            batches = _batches(self.texts, round)
            workers = self.workers if len(batches) > 1 else Workers()
            start = self._sampler_factory(round, workers.scheduler is not None)
            for batch_links, pairs in zip(workers.map(start, batches), batches):
                rows = np.arange(pairs.start, pairs.stop, pairs.step)
                for text, links, new_links in zip(self.texts, self.links, batch_links):
                    _, positions = text.positions(rows)
                    links[positions] = new_links
                yield
            self.rounds_done += 1
            if time.monotonic() - self.saved_at >= SECONDS_BETWEEN_SAVES:
                self._save_checkpoint()


def align(texts: Texts, method: str, path: Path, workers: Workers, budget: Budget) -> None:
    """Align the source and target texts, and write the links to `path` for `load_links`.

    `method` is a symmetrization heuristic, such as "grow-diag-final-and". Until the links are
    written, a folder beside `path` keeps the checkpoints.
    """
    aligner = _Aligner(texts, path.with_suffix(".rounds"), workers, budget)
    rounds = plan(_word_count(texts))[aligner.rounds_done :]
    batch_count = sum(len(_batches(texts, round)) for round in rounds)
    for _ in workers.progress(aligner.run(rounds), "batches of pairs", batch_count):
        pass
    _write_ragged(path, links=symmetrize(texts, aligner.links, method))
    # Windows cannot delete a file that a worker still maps.
    shutil.rmtree(aligner.folder, ignore_errors=True)


def load_links(path: Path) -> Ragged:
    """Read the file that `align` wrote: per pair, a row of `source << LINK_BITS | target`."""
    return _ragged_from(read_archive(path).arrays, "links")
