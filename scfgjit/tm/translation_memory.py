"""`TranslationMemory`, which learns and forgets pairs, and keeps up with other processes."""

from __future__ import annotations

import functools
import itertools
import threading
import time
from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.core.rule_table import LINK_BITS
from scfgjit.formats.pairs.pairs import as_one_line
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.tm.contents import Contents, ModelParts
from scfgjit.tm.exact import lookup_keys
from scfgjit.tm.learned_file import LearnedFile, LearnedRow, current_rows
from scfgjit.tm.stored_texts import Approved, why_unfit

if TYPE_CHECKING:
    from scfgjit.tm.pair_aligner import PairAligner


class Unwanted(NamedTuple):
    """Describes learned pairs to forget. None stands for any, and white space does not matter."""

    source: str
    target: str | None = None
    context: str | None = None


def _plain(text: str) -> str:
    return " ".join(as_one_line(text).split())  # `split` takes no-break spaces too.


def require_fit(pair: Approved) -> None:
    """Raise an error if a pair cannot be learned."""
    if reason := why_unfit(pair):
        cause = f"the pair cannot be learned: {reason}"
        raise file_error(pair.file, pair.line or None, cause) if pair.file else ScfgjitError(cause)


class TranslationMemory:
    """The memory of one model. Threads can share it."""

    def __init__(self, model: ModelParts, pipeline: Pipeline, file: LearnedFile) -> None:
        self._model, self._pipeline, self._file = model, pipeline, file
        self._contents = Contents(model)
        self._lock = threading.Lock()  # guards the file, and the order of its news

    @functools.cached_property
    def _aligner(self) -> PairAligner:
        from scfgjit.tm.pair_aligner import PairAligner  # Translating needs none of its imports.

        counts, heuristic = self._model.stored.counts, self._model.recipe.symmetrize
        return PairAligner(self._pipeline, counts, heuristic, self._model.symbols.words)

    def _aligned(self, row: LearnedRow) -> LearnedRow:
        """Return a row with this model's tokens and links."""
        if row.stamp == self._model.recipe.stamp:
            return row
        source, target, links = self._aligner.align(row.source, row.target)
        return row._replace(
            stamp=self._model.recipe.stamp,
            source_tokens="\n".join(source),
            target_tokens="\n".join(target),
            links=" ".join("{}-{}".format(*divmod(link, 1 << LINK_BITS)) for link in links),
        )

    def contents(self) -> Contents:
        """Return the pairs, with all that any process has learned or forgotten up to now."""
        with self._lock:
            if news := self._file.news():
                if news.starts_over and self._contents.learned:
                    self._contents = Contents(self._model)
                try:
                    self._contents.add(list(map(self._aligned, news.rows)))
                except BaseException as error:  # such as Ctrl-C: the rows must be read again
                    self._contents = Contents(self._model)
                    self._file.rewind()
                    if self.has_folder and isinstance(
                        error, ValueError | TypeError | AttributeError
                    ):
                        raise self._file.error("the learned pairs are damaged") from None
                    raise
            return self._contents

    @property
    def has_folder(self) -> bool:
        """Whether the model has somewhere to keep learned pairs."""
        return self._file.path is not None

    def learn(
        self,
        pairs: Iterable[Approved],
        watch: Callable[[list[LearnedRow]], Iterable[LearnedRow]] = iter,
    ) -> int:
        """Store all the pairs or none. Return their number, less those that were current already.

        The pairs to align pass through `watch`, which may show the progress.
        """
        contents = self.contents()
        now = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        rows = []
        for pair in pairs:
            require_fit(pair)
            rows.append(LearnedRow(*pair[:5], time=now))
        rows = current_rows(rows)
        # The pairs of one source go together, since the last of them serves for any other context.
        targets = {
            key: row.target for row in rows for key in lookup_keys(row.source, row.context)[:2]
        }
        changed = {
            key[1] for key, target in targets.items() if contents.learned_target(key) != target
        }
        new_rows = list(map(self._aligned, watch([row for row in rows if row.source in changed])))
        if new_rows:
            with self._lock:
                self._file.add(new_rows)
            self.contents()
        return len(new_rows)

    def forget(self, unwanted: Collection[Unwanted]) -> int:
        """Delete the learned pairs that fit any of these, and return their number."""
        plain = {
            (_plain(source), target and _plain(target), context)
            for source, target, context in unwanted
        }

        def is_unwanted(row: LearnedRow) -> bool:
            keys = itertools.product(
                [_plain(row.source)], [None, _plain(row.target)], [None, row.context]
            )
            return not plain.isdisjoint(keys)

        if not any(map(is_unwanted, self.contents().learned)):
            return 0
        with self._lock:
            return len(self._file.remove(is_unwanted))

    def warm_up(self, for_learning: bool) -> None:
        """Load the kernel that only an exact match needs, and perhaps those of learning."""
        self.contents().links(0, (0, 0))
        if for_learning:
            Contents(self._model).add([self._aligned(LearnedRow("a 1", "b 1", "", "", 0, ""))])

    def store_alignments(self) -> None:
        """Store this model's tokens and links with the learned pairs, so that it opens quickly."""
        if rows := self.contents().learned:
            with self._lock:
                self._file.renew_alignments(rows)
