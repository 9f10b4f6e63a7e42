"""The tasks of counting and scoring. Each reads files and writes its own, so it can run anywhere.

The corpus is cut into *shards*, and the hashes of rule sides into *buckets*. Rules are counted as
hashes; only those that are kept are spelled out, in a last pass over the corpus. To save
disk, the first two stages may run in several *rounds*, each for a range of the buckets.

    spill    shard    its variants and their counts, by source side
    select   bucket   the rules to keep, with the totals of their source sides
    collect  shard    the symbols of those rules; the counts of all target sides
    total    bucket   the totals of the target sides that kept rules have
    score    shard    the four scores
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from scfgjit.core.numbering import Numbering, sums_by_key
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import record
from scfgjit.extraction import pruning
from scfgjit.extraction.exchange import packed, receive, send, write_whole
from scfgjit.extraction.ghkm import GhkmExtractor, extract_ghkm
from scfgjit.extraction.hiero import HieroExtractor, extract_hiero
from scfgjit.extraction.parts import write_scores, write_symbols
from scfgjit.extraction.scoring import SCORES, WordTable, count_classes, scores
from scfgjit.extraction.shard import Bitext, Shard
from scfgjit.extraction.tally import SPILLED, Rules, added_up, buckets_of, rule_keys
from scfgjit.jobs.workers import Shared

KEPT = record(key="i8", count="f4", source="f4", origins="u4")
TARGET = np.dtype([("side", "i8"), ("count", "f4"), ("is_wanted", "?")])
UNSCORED = record(side="i8", count="f4", source="f4", origins="u4", lexical="2f4")
_SHORTEST = record(rule="i8", word="i4", symbols="i4")
_TOTAL = np.dtype([("side", "i8"), ("count", "f4")])

_KINDS: dict[str, tuple[type, Callable[[Any, int, int], None]]] = {
    "hiero": (HieroExtractor, extract_hiero),
    "ghkm": (GhkmExtractor, extract_ghkm),
}


@dataclass(frozen=True)
class Extractor:
    kind: str
    fields: dict[str, int]
    arrays: Shared[dict[str, np.ndarray]]  # by name, with `_starts` for rows

    def start(
        self, room: int, buckets: range = range(1), bucket_count: int = 1
    ) -> Callable[..., Shard]:
        """Extracts a run of pairs. Each thread has a shard, which its next call overwrites."""
        arrays, own = self.arrays(), threading.local()
        sides = (Ragged(arrays[f"{s}_starts"], arrays[s]) for s in ("source", "target", "links"))
        bitext, (extractor_type, extract) = Bitext.of(*sides), _KINDS[self.kind]
        trees = {name: arrays[name] for name in ("tree_starts", "nodes") if self.kind == "ghkm"}
        word_count = int(bitext.source.array.max()) + 1

        def run(first: int, end: int, wanted: np.ndarray | None = None) -> Shard:
            if not hasattr(own, "extractor"):
                own.extractor = extractor_type(shard=Shard(bitext=bitext), **self.fields, **trees)
                own.extractor.shard.tally.make_room(room)
                own.extractor.shard.keep_to(buckets, bucket_count)
                own.extractor.shard.shortest.resize(word_count)
            shard: Shard = own.extractor.shard
            shard.look_for(wanted)
            extract(own.extractor, first, end)
            return shard

        return run


@dataclass(frozen=True)
class Tasks:
    """A public method starts a stage in one process, and returns what does a task of it."""

    folder: Path  # absolute
    extractor: Extractor
    cuts: list[int]  # the first pair of each shard, and the end
    bucket_count: int
    room: int  # rows that hardly a shard or a bucket exceeds
    origins: Sequence[int] = ()  # per shard, the bit of its file, if there are several

    @property
    def shards(self) -> range:
        return range(len(self.cuts) - 1)

    def file(self, stage: str, number: int) -> Path:
        return self.folder / f"{stage}-{number}"

    def _stem(self, shard: int) -> Path:
        return self.folder / "parts" / f"{shard:07}"

    def _from_shards(self, stage: str, dtype: np.dtype, bucket: int) -> Iterator[np.ndarray]:
        return (receive(self.file(stage, shard), dtype, bucket) for shard in self.shards)

    def _from_buckets(self, stage: str, dtype: np.dtype, shard: int) -> np.ndarray:
        files = (self.file(stage, bucket) for bucket in range(self.bucket_count))
        return _joined([receive(file, dtype, shard) for file in files])

    def rules_in(self, round_: int, bucket: int) -> Rules:
        return added_up(
            self._from_shards(f"spill{round_}", SPILLED, bucket), self.room, self.origins
        )

    def spill(self, round_: int, buckets: range) -> Callable[[int], None]:
        extract = self.extractor.start(self.room, buckets, self.bucket_count)

        def task(number: int) -> None:
            shard = extract(*self.cuts[number : number + 2])
            rows, words = shard.tally.rows.array, np.flatnonzero(shard.shortest.array["symbols"])
            shortest = shard.shortest.array[words]
            shortest = packed(
                _SHORTEST, shortest, word=words, rule=rule_keys(rows[shortest["row"]])
            )
            write_whole(self.file(f"shortest{round_}", number), shortest.view(np.uint8))
            own = buckets_of(rows["side"], self.bucket_count)
            send(self.file(f"spill{round_}", number), packed(SPILLED, rows), own, self.bucket_count)

        return task

    def _last_rules(self, round_: int) -> np.ndarray:
        """The keys of a shortest rule for each word that is no source side by itself so far."""
        best = np.zeros(0, _SHORTEST)
        for earlier, shard in itertools.product(range(round_ + 1), self.shards):
            own = np.fromfile(self.file(f"shortest{earlier}", shard), _SHORTEST)
            if (more := own["word"].max(initial=0) + 1 - len(best)) > 0:
                best = _joined([best, np.zeros(more, _SHORTEST)])
            known = best["symbols"][own["word"]]
            own = own[(known == 0) | (own["symbols"] < known)]
            best[own["word"]] = own
        return np.asarray(best["rule"][best["symbols"] > 1])

    def select(self, round_: int, least_worth: float) -> Callable[[int], None]:
        (last_rules := Numbering()).of(self._last_rules(round_))

        def task(bucket: int) -> None:
            rules = self.rules_in(round_, bucket)
            kept = pruning.kept(rules, least_worth, last_rules)
            totals = np.bincount(rules.sources, rules.counts)[rules.sources[kept]]
            rows = packed(
                KEPT,
                key=rules.keys[kept],
                count=rules.counts[kept],
                source=totals,
                origins=rules.origins[kept],
            )
            write_whole(self.file("classes", bucket), count_classes(rules.counts).data)
            shards = rules.variants["shard"][kept]
            send(self.file("select", bucket), rows, shards, len(self.shards))

        return task

    def collect(self) -> Callable[[int], None]:
        extract, words = self.extractor.start(self.room), WordTable(self.extractor.arrays())

        def task(number: int) -> None:
            kept = self._from_buckets("select", KEPT, number)
            shard = extract(*self.cuts[number : number + 2], kept["key"])
            rules, made, targets = shard.rules(), shard.made.array, shard.tally.rows.array
            write_symbols(self._stem(number), rules)
            lexical = rules.per_rule(lambda run, _: words.lexical_weights(run))
            sides = targets["side"][made["target"]]
            rows = packed(UNSCORED, kept.take(made["wanted"]), side=sides, lexical=lexical)
            write_whole(self.file("unscored", number), rows.view(np.uint8))
            rows = packed(TARGET, targets, is_wanted=False)
            rows["is_wanted"][made["target"]] = True
            buckets = buckets_of(targets["side"], self.bucket_count)
            send(self.file("collect", number), rows, buckets, self.bucket_count)

        return task

    def total(self) -> Callable[[int], None]:
        def task(bucket: int) -> None:
            parts = list(self._from_shards("collect", TARGET, bucket))
            rows, shards = _joined(parts), np.repeat(self.shards, list(map(len, parts)))
            wanted, totals = rows["is_wanted"], sums_by_key(rows["side"], rows["count"])
            rows = packed(_TOTAL, side=rows["side"][wanted], count=totals[wanted])
            send(self.file("total", bucket), rows, shards[wanted], len(self.shards))

        return task

    def score(self, features: list[int], rarities: int, copies: int) -> Callable[[int], None]:
        """`features` are SCORES, so many RARITIES, and one for each file. Counts are of so many
        copies of the corpus."""
        files = (self.file("classes", bucket) for bucket in range(self.bucket_count))
        classes = np.sum([np.fromfile(file, np.int64) for file in files], axis=0)

        def task(shard: int) -> None:
            rules = np.fromfile(self.file("unscored", shard), UNSCORED)
            totals, sides = self._from_buckets("total", _TOTAL, shard), Numbering()
            sides.of(totals["side"])
            targets = totals["count"][sides.find(rules["side"])]
            values = scores(rules["count"], rules["source"], targets, rules["lexical"], classes)
            counts = (rules["count"], rules["source"], targets)[:rarities]
            more = [np.exp(-own.astype(float) / copies) for own in counts]
            more += [
                rules["origins"] >> n & 1 for n in range(len(features) - len(SCORES) - rarities)
            ]
            write_scores(
                self._stem(shard), features, np.column_stack([values, *more]).astype(np.float32)
            )
            write_whole(self.file("score", shard))

        return task


def _joined(parts: list[np.ndarray]) -> np.ndarray:
    """NumPy would copy records a field at a time."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
