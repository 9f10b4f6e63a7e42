"""The map-reduce tasks that count, prune and score rules.

Each task reads files and writes files of its own, so it can run on any thread or machine, and an
interrupted run can resume. `training/rules.py` plans the work and runs the stages in order.

The corpus is cut into *shards*, and the hashes of rule sides into *buckets*. A *variant* is a rule
with one word alignment. Variants are counted under their hashes, in a table called a *tally*. Only
the rules that pruning keeps are spelled out as symbols, in a last pass over the corpus. To save
disk, the first two stages may run in several *rounds*, each for a range of the buckets.

    stage    a task per   writes
    spill    shard        its variants and their counts, by the bucket of the source side
    select   bucket       the rules to keep, with the total counts of their source sides
    collect  shard        the symbols of those rules, and the counts of all target sides
    total    bucket       the total counts of the target sides that kept rules have
    score    shard        the feature values of its kept rules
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
from scfgjit.extraction.exchange import make_records, receive, send, write_atomically
from scfgjit.extraction.ghkm import GhkmExtractor, extract_ghkm
from scfgjit.extraction.hiero import HieroExtractor, extract_hiero
from scfgjit.extraction.parts import write_scores, write_symbols
from scfgjit.extraction.scoring import SCORES, WordTable, counts_of_counts, rule_scores
from scfgjit.extraction.shard import Bitext, Shard
from scfgjit.extraction.span_labels import SpanLabeller
from scfgjit.extraction.tally import SPILLED, CountedRules, buckets_of, sum_shards
from scfgjit.extraction.trees import Trees
from scfgjit.jobs.workers import Shared

# From `spill` to `select`: a source word, and the key and source length of its shortest rule.
_SHORTEST_RULE = record(rule="i8", word="i4", symbols="i4")
# From `select` to `collect`: a rule to keep.
KEPT_RULE = record(
    key="i8",  # of the variant to spell out
    share="f4",  # of a labelling, in its rule's count
    count="f4",
    source_total="f4",  # the count of its source side
    origins="u4",  # a bit for each corpus file in which it occurs
)
# From `collect` to `total`: the hash of a target side, its count in one shard, and whether a kept
# rule of that shard has it. There are very many of these, so the record has no padding.
TARGET_COUNT = np.dtype([("side", "i8"), ("count", "f4"), ("is_wanted", "?")])
# From `collect` to `score`: a kept rule, with the hash of its target side and its lexical weights.
UNSCORED_RULE = record(
    side="i8", share="f4", count="f4", source_total="f4", origins="u4", lexical="2f4"
)
# From `total` to `score`: the hash of a target side, and its count in the whole corpus.
_TARGET_TOTAL = np.dtype([("side", "i8"), ("count", "f4")])

# Per kind of grammar, the extractor's struct and the kernel that takes it.
_EXTRACTORS: dict[str, tuple[type, Callable[[Any, int, int], None]]] = {
    "hiero": (HieroExtractor, extract_hiero),
    "ghkm": (GhkmExtractor, extract_ghkm),
}


@dataclass(frozen=True)
class Extractor:
    """A description of an extractor that can be pickled, and started in any process."""

    kind: str  # "hiero" or "ghkm"
    fields: dict[str, int]  # the limits, by their names in the extractor's struct
    # The corpus (`source`, `target` and `links`, each with its `_starts`), the arrays of
    # `scoring.word_counts`, for trees `tree_starts` and `nodes`, and for SAMT the `codes` and
    # `labels` of a `LabelTable`.
    arrays: Shared[dict[str, np.ndarray]]

    @property
    def variants_are_labellings(self) -> bool:
        """Whether the variants of a rule are its labellings, as for SAMT."""
        return "codes" in self.arrays()

    def _tree_fields(self) -> dict[str, Any]:
        """Return the fields through which a new extractor struct reads the trees."""
        arrays = self.arrays()
        if self.variants_are_labellings:
            trees = Trees(arrays["tree_starts"], arrays["nodes"])
            return {"labeller": SpanLabeller.of(trees, arrays["codes"], arrays["labels"])}
        return {name: arrays[name] for name in ("tree_starts", "nodes") if self.kind == "ghkm"}

    def start(
        self, room: int, buckets: range = range(1), bucket_count: int = 1
    ) -> Callable[..., Shard]:
        """Return a function `(first, end, wanted=None)` that extracts a run of sentence pairs.

        That function counts the variants whose source sides are in `buckets`, or spells out the
        variants with the `wanted` keys. By default there is a single bucket, with all rules. Each
        thread has one `Shard` for the result, with `room` rows reserved in its tally. The thread's
        next call overwrites it.
        """
        arrays = self.arrays()
        columns = ("source", "target", "links")
        bitext = Bitext.of(*(Ragged(arrays[f"{name}_starts"], arrays[name]) for name in columns))
        extractor_type, extract = _EXTRACTORS[self.kind]
        vocabulary_size = int(bitext.source.array.max()) + 1
        per_thread = threading.local()

        def extract_pairs(first: int, end: int, wanted: np.ndarray | None = None) -> Shard:
            if not hasattr(per_thread, "extractor"):
                empty = Shard(bitext=bitext, variants_are_labellings=self.variants_are_labellings)
                extractor = extractor_type(shard=empty, **self.fields, **self._tree_fields())
                extractor.shard.tally.reserve(room)
                extractor.shard.restrict_to(buckets, bucket_count)
                extractor.shard.shortest.resize(vocabulary_size)
                per_thread.extractor = extractor
            shard: Shard = per_thread.extractor.shard
            shard.set_wanted(wanted)
            extract(per_thread.extractor, first, end)
            return shard

        return extract_pairs


@dataclass(frozen=True)
class Tasks:
    """The five stages of one extraction.

    The method named after a stage is called once in each process. It loads what the stage needs,
    and returns a function that does the task for one shard or bucket, given its number. A task is
    done when the file with its stage's name exists, so it writes that file last.
    """

    folder: Path  # absolute, since workers may have other working directories
    extractor: Extractor
    cuts: list[int]  # the first sentence pair of each shard, and then the end of the corpus
    bucket_count: int
    room: int  # rows to reserve in a tally: more than nearly any shard or bucket has
    origins: Sequence[int] = ()  # per shard, the bit of its corpus file, if there are several

    @property
    def shards(self) -> range:
        return range(len(self.cuts) - 1)

    @property
    def counts_places(self) -> bool:
        """Whether each occurrence of a rule counts 1; see `HieroExtractor`."""
        return bool(self.extractor.fields.get("counts_places"))

    def file(self, stage: str, number: int) -> Path:
        """Return the path that a stage writes for one shard or bucket."""
        return self.folder / f"{stage}-{number}"

    def _rules_stem(self, shard: int) -> Path:
        """Return the path, without a suffix, of a shard's finished rules."""
        return self.folder / "parts" / f"{shard:07}"

    def _from_shards(self, stage: str, dtype: np.dtype, bucket: int) -> Iterator[np.ndarray]:
        """Yield the records that each shard's task of a stage sent to this bucket."""
        return (receive(self.file(stage, shard), dtype, bucket) for shard in self.shards)

    def _from_buckets(self, stage: str, dtype: np.dtype, shard: int) -> np.ndarray:
        """Return all records that the buckets' tasks of a stage sent to this shard."""
        files = (self.file(stage, bucket) for bucket in range(self.bucket_count))
        return _concatenate([receive(file, dtype, shard) for file in files])

    def rules_in(self, round_: int, bucket: int) -> CountedRules:
        """Return a bucket's rules with their counts in the whole corpus, once `spill` is done."""
        spills = self._from_shards(f"spill{round_}", SPILLED, bucket)
        return sum_shards(spills, self.room, self.origins, self.extractor.variants_are_labellings)

    def spill(self, round_: int, buckets: range) -> Callable[[int], None]:
        """Start the stage that counts each shard's variants, for the buckets of one round."""
        extract = self.extractor.start(self.room, buckets, self.bucket_count)

        def spill_shard(number: int) -> None:
            shard = extract(self.cuts[number], self.cuts[number + 1])
            variants = shard.tally.rows.array

            # Record the shortest rule of each source word, for `_protected_rule_keys`.
            words = np.flatnonzero(shard.shortest.array["symbols"])
            shortest = shard.shortest.array[words]
            shortest_rules = make_records(_SHORTEST_RULE, shortest, word=words)
            write_atomically(self.file(f"shortest{round_}", number), shortest_rules.view(np.uint8))

            receivers = buckets_of(variants["side"], self.bucket_count)
            spilled = make_records(SPILLED, variants)
            send(self.file(f"spill{round_}", number), spilled, receivers, self.bucket_count)

        return spill_shard

    def _protected_rule_keys(self, round_: int) -> np.ndarray:
        """Return the keys of rules that pruning must spare, so that no word loses all its rules.

        For each source word, that is the rule with the shortest source side that contains the
        word, in the rounds so far. A word that is a whole source side needs no such rule, because
        pruning always keeps the best rule of a one-word side.
        """
        best = np.zeros(0, _SHORTEST_RULE)  # indexed by word; a length of 0 means no rule yet
        for earlier, shard in itertools.product(range(round_ + 1), self.shards):
            rules = np.fromfile(self.file(f"shortest{earlier}", shard), _SHORTEST_RULE)
            new_words = rules["word"].max(initial=0) + 1 - len(best)
            if new_words > 0:
                best = _concatenate([best, np.zeros(new_words, _SHORTEST_RULE)])
            best_lengths = best["symbols"][rules["word"]]
            shorter = rules[(best_lengths == 0) | (rules["symbols"] < best_lengths)]
            best[shorter["word"]] = shorter
        return np.asarray(best["rule"][best["symbols"] > 1])

    def select(
        self, round_: int, pruning_threshold: float, min_share: float
    ) -> Callable[[int], None]:
        """Start the stage that sums each bucket's counts and prunes its rules (see `pruning.py`).

        A kept variant is sent to the first shard that has it.
        """
        protected = Numbering()
        protected.intern(self._protected_rule_keys(round_))

        def select_bucket(bucket: int) -> None:
            rules = self.rules_in(round_, bucket)
            kept = pruning.rules_to_keep(rules, pruning_threshold, protected, self.counts_places)
            variants = pruning.variants_to_keep(rules, kept, min_share)
            kept = variants.rules
            source_totals = np.bincount(rules.sources, rules.counts)[rules.sources[kept]]
            rows = make_records(
                KEPT_RULE,
                key=variants.keys,
                share=variants.shares,
                count=rules.counts[kept],
                source_total=source_totals,
                origins=rules.origins[kept],
            )
            # The file "classes" has the counts of counts, for Good-Turing discounting in `score`.
            write_atomically(self.file("classes", bucket), counts_of_counts(rules.counts).data)
            send(self.file("select", bucket), rows, variants.shards, len(self.shards))

        return select_bucket

    def collect(self) -> Callable[[int], None]:
        """Start the stage that extracts each shard again, to spell out the rules that are kept."""
        extract = self.extractor.start(self.room)
        word_table = WordTable(self.extractor.arrays())

        def collect_shard(number: int) -> None:
            kept = self._from_buckets("select", KEPT_RULE, number)
            shard = extract(self.cuts[number], self.cuts[number + 1], kept["key"])
            rules = shard.collected_rules()
            write_symbols(self._rules_stem(number), rules)

            collected, target_sides = shard.collected.array, shard.tally.rows.array
            lexical = rules.per_rule(lambda run, _: word_table.lexical_weights(run))
            sides = target_sides["side"][collected["target_row"]]
            rows = make_records(
                UNSCORED_RULE, kept.take(collected["wanted"]), side=sides, lexical=lexical
            )
            write_atomically(self.file("unscored", number), rows.view(np.uint8))

            rows = make_records(TARGET_COUNT, target_sides, is_wanted=False)
            rows["is_wanted"][collected["target_row"]] = True
            buckets = buckets_of(target_sides["side"], self.bucket_count)
            send(self.file("collect", number), rows, buckets, self.bucket_count)

        return collect_shard

    def total(self) -> Callable[[int], None]:
        """Start the stage that sums the counts of target sides, for the shards that want them."""

        def total_bucket(bucket: int) -> None:
            by_shard = list(self._from_shards("collect", TARGET_COUNT, bucket))
            rows = _concatenate(by_shard)
            senders = np.repeat(self.shards, list(map(len, by_shard)))
            totals = sums_by_key(rows["side"], rows["count"])
            is_wanted = rows["is_wanted"]
            rows = make_records(
                _TARGET_TOTAL, side=rows["side"][is_wanted], count=totals[is_wanted]
            )
            send(self.file("total", bucket), rows, senders[is_wanted], len(self.shards))

        return total_bucket

    def score(self, features: list[int]) -> Callable[[int], None]:
        """Start the stage that writes the feature values of each shard's rules.

        `features` has the ids of the four SCORES, and then of an indicator for each corpus file.
        For SAMT, LABELLING_SCORE comes last.
        """
        files = (self.file("classes", bucket) for bucket in range(self.bucket_count))
        histogram = np.sum([np.fromfile(file, np.int64) for file in files], axis=0)
        is_labelled = self.extractor.variants_are_labellings
        origin_count = len(features) - len(SCORES) - is_labelled

        def score_shard(shard: int) -> None:
            rules = np.fromfile(self.file("unscored", shard), UNSCORED_RULE)
            totals = self._from_buckets("total", _TARGET_TOTAL, shard)
            side_numbers = Numbering()
            side_numbers.intern(totals["side"])
            target_totals = totals["count"][side_numbers.find(rules["side"])]

            counts = (rules["count"], rules["source_total"], target_totals)
            columns = [rule_scores(*counts, rules["lexical"], histogram)]
            columns += [rules["origins"] >> origin & 1 for origin in range(origin_count)]
            if is_labelled:
                columns.append(np.log(rules["share"]))
            values = np.column_stack(columns).astype(np.float32)
            write_scores(self._rules_stem(shard), features, values)
            write_atomically(self.file("score", shard))  # empty: it only marks the task as done

        return score_shard


def _concatenate(parts: list[np.ndarray]) -> np.ndarray:
    """Join arrays of records as raw bytes; NumPy would copy them a field at a time."""
    return np.concatenate([part.view(np.uint8) for part in parts]).view(parts[0].dtype)
