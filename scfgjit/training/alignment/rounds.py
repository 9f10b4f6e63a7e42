"""From a corpus to its links, in rounds of sampling that a later run can take up."""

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
from scfgjit.jobs.memory import LEAST_SHARE, Budget
from scfgjit.jobs.workers import Workers
from scfgjit.training.alignment.counts import UNSEEN, Links, Texts, count_links
from scfgjit.training.alignment.sampler import Drawing, Round
from scfgjit.training.alignment.symmetrize import symmetrized

METHOD = "gibbs 3"  # part of the step's key: change it with anything that changes the links

SAMPLE_WORDS = 1_000_000  # here and below, words are those of both sides
BATCH_WORDS = 40_000
SECONDS_BETWEEN_SAVES = 10.0

_SIDES = ("source", "target")


def plan(words: int) -> list[Round]:
    """Most rounds go to a sample, which then grows. The more text, the fewer rounds it needs."""

    def scaled(at_a_million: float, words: int, least: int, most: int) -> int:
        return min(max(round(at_a_million * math.sqrt(1e6 / words)), least), most)

    stride = 1
    while words > stride * SAMPLE_WORDS:
        stride *= 2
    count = scaled(3, words // stride, 4, 16)
    rounds = [Round(stride)] * 3 * count + [Round(stride, 1)] * count
    while stride > 1:
        rounds += [Round(stride, 2, True)] * 2
        stride = max(stride // 4, 1)
    rounds += [Round(1, 2, True)] * scaled(4, words, 3, 16)
    chains = scaled(4, words, 2, 8)
    return [*rounds, Round(1, 2, True, chains // 2), Round(1, 3, True, chains)]


def _words(texts: Texts) -> int:
    return sum(len(text.values) for text in texts)


def _batches(texts: Texts, round: Round) -> list[range]:
    """All take about as long, in whichever round, so that their count tells the time left."""
    pairs, words = len(texts[0]), _words(texts)
    cost = (2 + max(round.sweeps, 1) + round.chains * round.sweeps) / 3
    size = round.stride * math.ceil(BATCH_WORDS * pairs / words / cost)
    return [range(first, min(first + size, pairs), round.stride) for first in range(0, pairs, size)]


def _ragged(arrays: dict[str, np.ndarray], name: str) -> Ragged:
    return Ragged(arrays[f"{name}_starts"].view(np.int64), arrays[name].view(np.int32))


def _write_ragged(path: Path, **named: Ragged) -> None:
    starts = {f"{name}_starts": rows.starts for name, rows in named.items()}
    write_archive(path, {}, starts | {name: rows.values for name, rows in named.items()})


def _saved_links(path: Path) -> Links:
    arrays = load_arrays(path)
    return [arrays[side].view(np.int16) for side in _SIDES]


def _drawing(texts: Texts, links: Links, round: Round, seed: int, room: int) -> Drawing:
    return Drawing(count_links(texts, links, _words(texts) // round.stride, room), round, seed)


def _remote_drawing(saved: Path, round: Round, seed: int, room: int) -> Drawing:
    arrays = read_archive(saved.with_name("corpus.bin")).arrays
    texts = [_ragged(arrays, side) for side in _SIDES]
    return _drawing(texts, _saved_links(saved), round, seed, room)


class _Run:
    def __init__(self, texts: Texts, folder: Path, workers: Workers, budget: Budget) -> None:
        self.texts, self.folder, self.workers = texts, folder, workers
        link_bytes = 2 * _words(texts)  # and as much again for the result
        self.room = budget.share(max(3 * link_bytes, LEAST_SHARE)) - 2 * link_bytes
        self.done, self.saved_at = 0, time.monotonic()
        folder.mkdir(exist_ok=True)
        if saved := max(folder.glob("round-*.bin"), default=None):
            self.done = int(saved.stem.removeprefix("round-"))
            self.links = _saved_links(saved)
        else:
            self.links = [np.full(len(text.values), UNSEEN, np.int16) for text in texts]

    def save(self) -> Path:
        path = self.folder / f"round-{self.done:03}.bin"
        if not path.exists():
            write_archive(path, {}, dict(zip(_SIDES, self.links)))
        for older in set(self.folder.glob("round-*.bin")) - {path}:
            older.unlink()
        self.saved_at = time.monotonic()
        return path

    def _start(self, round: Round, is_remote: bool) -> Callable[[], Drawing]:
        if not is_remote:
            return functools.partial(_drawing, self.texts, self.links, round, self.done, self.room)
        if not (corpus := self.folder / "corpus.bin").exists():
            _write_ragged(corpus, **dict(zip(_SIDES, self.texts)))
        return functools.partial(_remote_drawing, self.save(), round, self.done, self.room)

    def go(self, rounds: list[Round]) -> Iterator[None]:
        """Yields after each batch. A pair reads no links but its own, so they change in place."""
        for round in rounds:
            batches = _batches(self.texts, round)
            workers = self.workers if len(batches) > 1 else Workers()
            start = self._start(round, workers.scheduler is not None)
            for found, pairs in zip(workers.map(start, batches), batches):
                rows = np.arange(pairs.start, pairs.stop, pairs.step)
                for text, links, new in zip(self.texts, self.links, found):
                    links[text.positions(rows)[1]] = new
                yield
            self.done += 1
            if time.monotonic() - self.saved_at >= SECONDS_BETWEEN_SAVES:
                self.save()


def align(texts: Texts, method: str, path: Path, workers: Workers, budget: Budget) -> None:
    """Write the links for `stored_links`. Until then, a folder beside `path` keeps the rounds."""
    run = _Run(texts, path.with_suffix(".rounds"), workers, budget)
    rounds = plan(_words(texts))[run.done :]
    total = sum(len(_batches(texts, round)) for round in rounds)
    for _ in workers.progress(run.go(rounds), "batches of pairs", total):
        pass
    _write_ragged(path, links=symmetrized(texts, run.links, method))
    shutil.rmtree(run.folder, ignore_errors=True)  # Windows keeps what a worker still maps


def stored_links(path: Path) -> Ragged:
    return _ragged(read_archive(path).arrays, "links")
