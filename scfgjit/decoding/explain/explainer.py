"""Turns the numbers in a k-best list into tokens, features, derivation trees and word links.

The search keeps only a score for each derivation. Everything else is worked out here on demand,
from the derivation's rules and words alone, so the tests can use it as a check on that score.

A candidate has one derivation for each *chunk*, a stretch of the line that was searched alone. An
*overlay* holds the rules that were given for one sentence, and a *term* is a forced translation.
"""

from __future__ import annotations

import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable
from scfgjit.decoding.explain.derivations import (
    DerivationReader,
    JsonDetails,
    term_penalties,
    tree_as_json,
)
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.decoding.kbest_list import Candidate, Chunk, ChunkDerivation, KBestList
from scfgjit.grammar.features import penalty_values
from scfgjit.grammar.overlay import Overlay, with_overlay_table
from scfgjit.grammar.store import RuleStore
from scfgjit.lm.carry import Scorer, Texts, score_texts
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.derivation import Derivation, Explanation, Gap, add_features
from scfgjit.results.translation import Translation
from scfgjit.search.sentence import EncodedSentence
from scfgjit.text.terms import source_words

_Result = TypeVar("_Result")


class Explainer:
    """Explains the candidates that one model has produced. Threads can share one."""

    def __init__(self, model: Model, lexicon: Lexicon) -> None:
        self.model, self.lexicon = model, lexicon
        self._lock = threading.Lock()
        self._reader: DerivationReader | None = None  # a plain decode never needs it

    def _read(self, method: Callable[..., _Result], *arguments: object) -> _Result:
        """Call a method of the reader, and blame a damaged model file if it fails."""
        self.model.require_intact()
        try:  # entering `blaming_model_file` on every call would measurably slow fast decoding
            with self._lock:
                self._reader = self._reader or DerivationReader(self.model, self.lexicon)
                return method(self._reader, *arguments)
        except Exception:
            with blaming_model_file(self.model.path):
                raise

    def tokens(self, derivation: ChunkDerivation) -> list[str]:
        """Return the tokens that a derivation writes, without the sentence markers."""
        overlay = derivation.sentence.overlay
        try:
            return self.lexicon.output(derivation.flat.words, derivation.positions, overlay)
        except Exception:
            with blaming_model_file(self.model.path):
                raise

    def token_text(self, derivations: Sequence[ChunkDerivation]) -> str:
        """Return the tokens of a candidate's derivations as one text, with its line breaks."""
        parts = []
        is_line_empty = True
        for derivation in derivations:
            if derivation.text is None:
                derivation.text = self.lexicon.join(self.tokens(derivation))
            if derivation.line_breaks:
                parts.append(derivation.line_breaks)
                is_line_empty = True
            if derivation.text:
                parts.append(derivation.text if is_line_empty else " " + derivation.text)
                is_line_empty = False
        return "".join(parts)

    def lm_features(self, words: list[int], sentence: EncodedSentence) -> dict[str, float]:
        """Return the language models' features for an output of `sentence`, given as numbers."""
        return self._read(DerivationReader.lm_features, words, sentence)

    def features(self, candidate: Candidate) -> dict[str, float]:
        """Return a candidate's feature values, whose weighted sum is its score."""
        total: dict[str, float] = {}
        for derivation in candidate.derivations:
            if derivation.features is None:
                features = self._read(DerivationReader.features, derivation)
                if derivation.path:
                    add_features(features, derivation.path.features)
                derivation.features = features
            if total:
                add_features(total, derivation.features)
            else:
                total = dict(derivation.features)
        add_features(total, candidate.added_features)
        return total

    def explanation(self, candidate: Candidate, with_pairs: bool = True) -> Explanation:
        """Return a candidate's tree, links and features. Several chunks get a common root.

        Without `with_pairs`, no time is spent on finding the pairs that the rules came from.
        """
        trees: list[Derivation] = []
        words: list[str] = []
        alignment: list[tuple[int, int]] = []
        output_length = 0
        for derivation in candidate.derivations:
            placed = self._read(
                DerivationReader.tree, derivation, len(words), output_length, with_pairs
            )
            trees.append(placed.tree)
            words += placed.input_words
            alignment += placed.alignment
            output_length += placed.output_length
        root = trees[0]
        if len(trees) > 1:
            gaps: list[str] = [Gap(f"[{tree.label},{k}]") for k, tree in enumerate(trees, 1)]
            root = Derivation("LINE", (0, len(words)), gaps, list(gaps), {}, trees)
        features, weights = self.features(candidate), self.model.recipe.weights
        return Explanation(features, root, alignment, output_length, words, weights)

    def alignment(self, candidate: Candidate) -> list[tuple[int, int]]:
        """Return the links of `explanation` alone, which takes a fraction of its time."""
        alignment: list[tuple[int, int]] = []
        input_length = output_length = 0
        for derivation in candidate.derivations:
            links, width = self._read(
                DerivationReader.alignment, derivation, input_length, output_length
            )
            alignment += links
            output_length += width
            if derivation is not candidate.derivations[-1]:
                input_length += len(source_words(derivation.positions))
        return alignment

    def json_details(self, candidate: Candidate) -> JsonDetails:
        """Return what `--json` prints of a candidate. It is quicker than `explanation`."""
        recollection = candidate.derivations[0].recollection
        if len(candidate.derivations) > 1 or (recollection and recollection.is_shown):
            explanation = self.explanation(candidate)
            tree = tree_as_json(explanation.derivation)
            return JsonDetails(explanation.features, tree, explanation.alignment)
        features = self.features(candidate)
        return JsonDetails(features, *self._read(DerivationReader.json, candidate.derivations[0]))

    def translation(self, candidate: Candidate) -> Translation:
        """Return a candidate as the API's result, which explains itself on first use."""
        return Translation(
            candidate.text,
            candidate.score,
            functools.partial(self.explanation, candidate),
            functools.partial(self.features, candidate),
            candidate.path(),
            candidate.confidences,
            candidate.matches,
            candidate.confidence,
        )

    def encode_texts(self, kbest: KBestList, encode: Callable[[str], list[int]]) -> Ragged:
        """Return a row for each candidate: the numbers that `encode` gives its tokens, in order.

        `encode` is called once for each distinct token of a chunk.
        """

        def encode_chunk(chunk: Chunk) -> Ragged:
            output, overlay = self.lexicon.output, chunk.sentence.overlay
            return chunk.derivations.words_by_input_position().replace_values(
                lambda word: encode(" ".join(output([word], chunk.positions, overlay)))
            )

        with blaming_model_file(self.model.path):
            return kbest.concatenate_rows(list(map(encode_chunk, kbest.chunks)))

    def take_rules(self, rules: np.ndarray, overlay: Overlay | None) -> RuleTable:
        """Unpack the rules with these ascending numbers. The overlay's follow the model's."""
        store = self.model.rules
        table = store.take(rules[rules < len(store)] if overlay else rules)
        if overlay:
            numbers = rules[len(table) :] - len(store)
            table = RuleTable.concatenate([table, overlay.copy_into(RuleStore()).take(numbers)])
        return table

    def rule_values(self, rules: np.ndarray, overlay: Overlay | None) -> dict[str, np.ndarray]:
        """Return each feature that some of these rules have, with its value in each rule.

        `rules` are as for `take_rules`.
        """
        model, table = self.model, self.take_rules(rules, overlay)
        recipe = with_overlay_table(model.recipe) if overlay else model.recipe

        def name_of(feature: int) -> str:
            if overlay and feature >= overlay.features.first:
                return overlay.features.spell(feature)
            return model.symbols.features.spell(feature)

        features, feature_rows = np.unique(table.features.values, return_inverse=True)
        values = np.zeros((len(features), len(rules)))
        np.add.at(values, (feature_rows, table.features.row_numbers()), table.values.astype(float))
        columns = dict(zip(map(name_of, features), values))
        # For an overlay's rule, `tables_of` gives the table that `with_overlay_table` has appended.
        for name, penalties in penalty_values(recipe, table, model.tables_of(rules)):
            columns[name] = columns.get(name, 0.0) + penalties
        return columns

    def feature_matrices(self, lists: Sequence[KBestList], names: list[str]) -> list[np.ndarray]:
        """Return for each list a matrix with a row for each candidate and a column for each name.

        It is for tuning, and works on all the lists at once, with no loop over candidates.
        """
        chunks = [chunk for kbest in lists for chunk in kbest.chunks]
        chunk_matrices: list[np.ndarray] = []
        with blaming_model_file(self.model.path):
            for _, run in itertools.groupby(chunks, lambda chunk: chunk.sentence.overlay):
                chunk_matrices += self._chunk_matrices(list(run), names)
        remaining = iter(chunk_matrices)
        matrices = []
        for kbest in lists:
            matrices.append(kbest.sum_rows(list(itertools.islice(remaining, len(kbest.chunks)))))
            _add_columns(matrices[-1], names, kbest.columns.items())
        return matrices

    def _chunk_matrices(self, chunks: list[Chunk], names: list[str]) -> list[np.ndarray]:
        """Return the features of all derivations of each chunk. The chunks share their overlay."""
        # A row for each derivation of each chunk: the rules that it applies, and its output words.
        steps = [chunk.derivations.steps for chunk in chunks]
        rules = Ragged.concatenate([Ragged(rows.starts, rows.values["rule"]) for rows in steps])
        texts = Ragged.concatenate(
            [
                chunk.sentence.all_as_written(chunk.derivations.words_by_input_position())
                for chunk in chunks
            ]
        )
        row_of = {name: row for row, name in enumerate(names)}
        # [feature, derivation]. Features that are not in `names` go to row -1, which is dropped.
        by_feature = np.zeros((len(names) + 1, len(rules)))
        distinct_rules, rule_of_step = np.unique(rules.values, return_inverse=True)
        for name, values in self.rule_values(distinct_rules, chunks[0].sentence.overlay).items():
            if name in row_of and values.any():
                by_feature[row_of[name]] = np.add.reduceat(values[rule_of_step], rules.starts[:-1])

        scorer = Scorer.of(self.model.lms)
        log_probabilities, unknown = np.zeros((2, len(texts)))  # `score_texts` fills these
        scored = Texts(
            starts=texts.starts,
            words=texts.values,
            log_probabilities=log_probabilities,
            oov_counts=unknown,
        )
        for number, lm in enumerate(self.model.recipe.lms):
            score_texts(scorer, number, scored)
            by_feature[row_of.get(lm.feature, -1)] += log_probabilities * lm.scale
            by_feature[row_of.get(lm.oov_feature or "", -1)] += unknown

        sizes = [len(chunk.derivations) for chunk in chunks]
        matrices = np.split(by_feature[:-1].T, np.cumsum(sizes)[:-1])
        for chunk, matrix in zip(chunks, matrices):
            _add_columns(matrix, names, self._input_features(chunk))
        return matrices

    def _input_features(self, chunk: Chunk) -> Iterator[tuple[str, np.ndarray | float]]:
        """Yield the features that come from a chunk's input, not its rules: of arcs and terms."""
        paths = chunk.derivations.paths
        if chunk.lattice and paths:
            for name, values in chunk.lattice.columns().items():
                yield name, paths.row_sums(values[paths.values])
        elif chunk.path:
            yield from chunk.path.features.items()
        for position, name, value in term_penalties(chunk.positions, self.model.recipe):
            # In a lattice, only the derivations whose path has the term pay for it.
            uses = paths.row_sums(paths.values == position) if paths else 1
            yield name, value * uses


def _add_columns(
    matrix: np.ndarray, names: list[str], columns: Iterable[tuple[str, np.ndarray | float]]
) -> None:
    """Add named values to the columns of a matrix, ignoring those that `names` lacks."""
    for name, values in columns:
        if name in names:
            matrix[:, names.index(name)] += values
