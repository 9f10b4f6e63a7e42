"""Word-align a corpus: plan the rounds of Gibbs sampling, run them, and store the links.

A *round* is one pass over the corpus, or over a sample of it. It counts the current links
(`counts.py`), and then draws new ones for batches of sentence pairs on threads or on a cluster
(`sampler.py`). After the last round the two directions are merged (`symmetrize.py`). The links are
saved between rounds, so that an interrupted run can resume.

A count of words in this module includes both the source and the target side.
"""

from __future__ import annotations

import functools
import math
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from scfgjit.alignment.counts import UNSEEN, Links, Texts, count_links
from scfgjit.alignment.sampler import Round, RoundSampler
from scfgjit.alignment.symmetrize import symmetrize
from scfgjit.core.ragged import Ragged
from scfgjit.formats.archive import load_arrays, read_archive, write_archive
from scfgjit.jobs.memory import MIN_SHARE, Budget
from scfgjit.jobs.workers import Workers

# The version of the aligner. It is part of the key under which training caches the alignment, so
# change it along with anything that changes the links.
ALIGNER_VERSION = "gibbs 3"

SAMPLE_WORDS = 1_000_000  # the early rounds see a sample of at most about this many words
BATCH_WORDS = 40_000  # the words in one batch of the cheapest kind of round; see `_batches`
SECONDS_BETWEEN_SAVES = 10.0

_SIDES = ("source", "target")


def _scale_to_corpus(at_a_million: float, words: int, minimum: int, maximum: int) -> int:
    """Return a number of rounds or chains for a corpus, given the number for a million words.

    It falls with the square root of the corpus's size, since more text needs fewer of them.
    """
    return min(max(round(at_a_million * math.sqrt(1e6 / words)), minimum), maximum)


def plan(words: int) -> list[Round]:
    """Return the rounds for a corpus with this number of words.

    A round visits every `stride`-th sentence pair. In a *sweep* it draws a new link for each word
    of the pair; `sweeps` counts only the sweeps that use the HMM's jump probabilities.
    """
    stride = 1
    while words > stride * SAMPLE_WORDS:
        stride *= 2
    # Start on a sample: first with IBM model 1, which has no jumps, and then with the HMM.
    # The minimum of 4 applies from about half a million words on.
    hmm_rounds = _scale_to_corpus(3, words // stride, minimum=4, maximum=16)
    rounds = [Round(stride, sweeps=0)] * (3 * hmm_rounds)
    rounds += [Round(stride, sweeps=1)] * hmm_rounds
    # Add fertilities, while the sample grows to the whole corpus.
    while stride > 1:
        rounds += [Round(stride, sweeps=2, uses_fertility=True)] * 2
        stride = max(stride // 4, 1)
    whole_corpus_rounds = _scale_to_corpus(4, words, minimum=3, maximum=16)
    rounds += [Round(stride=1, sweeps=2, uses_fertility=True)] * whole_corpus_rounds
    # With `chains`, a word gets its most probable link, averaged over that many Markov chains,
    # instead of the link that was drawn last. The last round thus starts from the counts of links
    # that the cheaper round before it has averaged already.
    chains = _scale_to_corpus(4, words, minimum=2, maximum=8)
    rounds.append(Round(stride=1, sweeps=2, uses_fertility=True, chains=chains // 2))
    rounds.append(Round(stride=1, sweeps=3, uses_fertility=True, chains=chains))
    return rounds


def _word_count(texts: Texts) -> int:
    return sum(len(text.values) for text in texts)


def _batches(texts: Texts, round: Round) -> list[range]:
    """Cut the sentence pairs that a round visits into batches, each a task for one worker.

    A batch takes about as long in every round, so that the progress meter can tell the time left.
    """
    pair_count = len(texts[0])
    # A rough measure of a pair's cost, in sweeps: 2 for the work that every round does, then the
    # round's sweeps, and as many again for each chain. The cheapest round costs 3.
    cost_in_sweeps = 2 + max(round.sweeps, 1) + round.chains * round.sweeps
    relative_cost = cost_in_sweeps / 3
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
        # The links take 2 bytes per word, and the symmetrized links about as much again. The hash
        # table of translation counts gets the rest of the free memory, and at least `link_bytes`.
        link_bytes = 2 * _word_count(texts)
        free_bytes = budget.share(minimum=max(3 * link_bytes, MIN_SHARE))
        self.table_bytes = free_bytes - 2 * link_bytes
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
            workers = self.workers if len(batches) > 1 else Workers()  # one batch runs locally
            start = self._sampler_factory(round, is_remote=workers.scheduler is not None)
            for batch_links, pairs in zip(workers.map(start, batches), batches):
                rows = np.arange(pairs.start, pairs.stop, pairs.step)
                for text, links, new_links in zip(self.texts, self.links, batch_links):
                    _, positions = text.positions(rows)
                    links[positions] = new_links
                yield
            self.rounds_done += 1
            if time.monotonic() - self.saved_at >= SECONDS_BETWEEN_SAVES:
                self._save_checkpoint()


def align(texts: Texts, heuristic: str, path: Path, workers: Workers, budget: Budget) -> None:
    """Align the source and target texts, and write the links to `path` for `load_links`.

    `heuristic` says how to symmetrize, such as "grow-diag-final-and". Until the links are written,
    a folder beside `path` keeps the checkpoints.
    """
    aligner = _Aligner(texts, path.with_suffix(".rounds"), workers, budget)
    rounds = plan(_word_count(texts))[aligner.rounds_done :]
    batch_count = sum(len(_batches(texts, round)) for round in rounds)
    for _ in workers.progress(aligner.run(rounds), "batches of pairs", batch_count):
        pass
    _write_ragged(path, links=symmetrize(texts, aligner.links, heuristic))
    # Errors are ignored, because Windows cannot delete a file that a worker still maps.
    shutil.rmtree(aligner.folder, ignore_errors=True)


def load_links(path: Path) -> Ragged:
    """Read the file that `align` wrote: per pair, a row of `source << LINK_BITS | target`."""
    return _ragged_from(read_archive(path).arrays, "links")
