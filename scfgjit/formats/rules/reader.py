"""Reads rule files into rule tables, with each tool's names and signs for the features.

The kernels of parser.py do the parsing, a chunk of lines at a time. This module settles what the
tools do differently afterwards: Moses' scores are probabilities, of which we keep the logarithm,
and Joshua's unnamed values are costs, which we negate.
"""

from __future__ import annotations

import io
import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.rules.parser import RuleParser, parse_hiero_rules, parse_moses_rules
from scfgjit.formats.scanner import Scanner

MOSES_FLOOR = -100.0  # the least logarithm of a score, which Moses uses for a probability of 0

_LEAST_SCORE = 1e-300  # far below the floor; it keeps `log` from warning of a 0


@dataclass(frozen=True)
class RuleFile:
    """A rule file and how to read it."""

    path: PathLike
    tool: str  # cdec, joshua or moses
    name: str  # the stem of the names of unnamed values
    value_count: int | None = None  # Moses: the number of scores that the config declares
    plain_label: str = "X"  # Moses: the source label of every span of unparsed input
    source: RuleSource | None = None  # if the file is open already
    value_names: tuple[str, ...] = ()  # for the first unnamed values, in place of the stem's
    strict_cdec: bool = False  # A cdec.ini names the file, so cdec's quirks of syntax hold.
    has_factors: bool = False  # A moses.ini names the file, so `|` in a word starts a factor.


def value_stem(tool: str, owner: str = "pt", number: int = 0) -> str:
    """Return the stem of the names that a tool gives to a table's unnamed values by default."""
    stems = {"cdec": "PhraseModel", "joshua": f"tm_{owner}", "moses": f"TranslationModel{number}"}
    return stems[tool]


def value_name(tool: str, stem: str, position: int, count: int) -> str:
    """Return the name of a rule's unnamed value. Moses does not number a feature's only value."""
    return stem if tool == "moses" and count == 1 else f"{stem}_{position}"


def syntax_of(chunk: bytes) -> str | None:
    """Return the syntax of the chunk's first rule, `hiero` or `moses`; None if it has no rule."""
    for line in io.BytesIO(chunk):
        words = tokens(line.decode())
        if "|||" in words and not words[0].startswith("#"):
            return "hiero" if words.index("|||") <= 1 else "moses"
    return None


class RuleSource:
    """A rule file that has been opened to find its syntax. `chunks` still yields all of it."""

    def __init__(self, path: PathLike) -> None:
        chunks = read_as(path, Kind.RULES)
        self.syntax: str | None = None
        seen = []
        for line, chunk in chunks:
            seen.append((line, chunk))
            if syntax := syntax_of(chunk):
                self.syntax = syntax
                break
        self.chunks: Iterable[tuple[int, bytes]] = itertools.chain(seen, chunks)


def _column(ends: np.ndarray, values: np.ndarray) -> Ragged:
    """Return a copy of one of the parser's columns, given where each rule's row ends."""
    starts = np.zeros(len(ends) + 1, np.int64)
    starts[1:] = ends
    return Ragged(starts, values.copy())


class RuleReader:
    """Reads rule files, and adds their words, labels and feature names to `symbols`.

    Its buffers are reused, so it can read many small files cheaply. Each of them must have the
    tool, the feature names and the plain label of `like`.
    """

    def __init__(self, like: RuleFile, symbols: Symbols) -> None:
        self._like, self._symbols = like, symbols
        self._parser = RuleParser(
            scanner=Scanner.create(),
            words=symbols.words,
            labels=symbols.labels,
            joshua=int(like.tool == "joshua"),
            strict_cdec=int(like.strict_cdec),
            has_factors=int(like.has_factors),
            plain_label=symbols.labels.intern_all([like.plain_label])[0],
        )
        # The numbers in `symbols` of the named features, by the parser's numbers for them.
        self._named = np.zeros(0, np.int32)
        # The same for unnamed values, by position; NONE for a position that has not occurred.
        self._unnamed = np.zeros(0, np.int32)
        # `_named` and then `_unnamed` backwards, so that `~position` indexes it from the end.
        self._feature_numbers = np.zeros(0, np.int32)
        self._named_for_count = 0  # the count of values that `_unnamed` was named for
        # These describe the file being read.
        self._path: PathLike = like.path
        self._syntax = ""
        self._value_count: int | None = None
        self._rules_needing_trees = 0

    def read_parts(self, path: PathLike, source: RuleSource | None = None) -> Iterator[RuleTable]:
        """Yield the rules of a file, a chunk at a time. `source` is the file, if it is open."""
        source, tool = source or RuleSource(path), self._like.tool
        if source.syntax == "moses" and tool != "moses":
            raise file_error(path, None, f"the rules are in Moses' format, not in that of {tool}")
        self._path = path
        self._syntax = (source.syntax or "moses") if tool == "moses" else "hiero"
        self._value_count = self._like.value_count
        self._rules_needing_trees = 0
        self._parser.has_unindented_rule = 0
        self._parser.refinement_count = 0
        for first_line, chunk in source.chunks:
            yield self._read_chunk(first_line, chunk)
        if self._parser.refinement_count:
            logging.getLogger("scfgjit").warning(
                "%s: skipped %d indented rules, which cdec uses only in coarse-to-fine parsing",
                path,
                self._parser.refinement_count,
            )
        if self._rules_needing_trees:
            logging.getLogger("scfgjit").warning(
                "%s: skipped %d rules whose source labels match only parsed input",
                path,
                self._rules_needing_trees,
            )

    def _read_chunk(self, first_line: int, chunk: bytes) -> RuleTable:
        parser = self._parser
        with parser.scanner.reading(self._path, first_line, chunk):
            (parse_moses_rules if self._syntax == "moses" else parse_hiero_rules)(parser)
        rules = parser.rules.array
        features = _column(rules["features"], parser.features.array)
        values = parser.values.array
        if self._like.tool == "moses" and len(rules):
            values = self._moses_values(features, values, first_line)
        elif self._like.tool == "joshua":
            values = np.where(features.values < 0, -values, values)
        table = RuleTable(
            rules["label"].copy(),
            _column(rules["source"], parser.source.array),
            _column(rules["target"], parser.target.array),
            Ragged(features.starts, self._numbers_in_symbols(features.values)),
            values.astype(np.float32),
            _column(rules["links"], parser.links.array),
        )
        if skipped := np.count_nonzero(rules["needs_tree"]):
            self._rules_needing_trees += int(skipped)
            return table.where(rules["needs_tree"] == 0)
        return table

    def _moses_values(self, features: Ragged, values: np.ndarray, first_line: int) -> np.ndarray:
        """Check that each rule has the same number of scores, and return their logarithms."""
        if self._syntax == "hiero":  # Moses reads such files as costs, and drops the names
            rule_starts = np.repeat(features.starts[:-1], features.lengths())
            features.values[:] = ~(np.arange(len(rule_starts)) - rule_starts)
        is_unnamed = features.values < 0
        unnamed_before = is_unnamed.nonzero()[0].searchsorted(features.starts)
        counts = unnamed_before[1:] - unnamed_before[:-1]
        if self._value_count is None:
            self._value_count = int(counts[0])
        if len(wrong := (counts != self._value_count).nonzero()[0]):
            line = first_line + int(self._parser.rules[wrong[0]]["line"])
            cause = f"the rule has {counts[wrong[0]]} scores, but {self._value_count} are expected"
            raise file_error(self._path, line, cause)
        if self._syntax == "hiero":
            return np.asarray(np.maximum(-values, MOSES_FLOOR))
        logarithms = np.log(np.maximum(values, _LEAST_SCORE))
        return np.where(is_unnamed, np.maximum(logarithms, MOSES_FLOOR), values)

    def _numbers_in_symbols(self, features: np.ndarray) -> np.ndarray:
        """Map the parser's features, each a name's number or ~position, to those of `symbols`."""
        like, value_count = self._like, self._value_count or 0
        parsed_names, intern_all = self._parser.feature_names, self._symbols.features.intern_all
        if value_count != self._named_for_count:
            self._named_for_count, self._unnamed = value_count, self._unnamed[:0]
        keeps_names = self._syntax == "moses" or like.tool != "moses"
        has_new_names = keeps_names and len(self._named) < len(parsed_names)
        if not has_new_names and -features.min(initial=0) <= len(self._unnamed):
            numbers = self._feature_numbers[features]
            if numbers.min(initial=0) != NONE:
                return np.asarray(numbers)

        if has_new_names:
            prefix = f"{like.name}_" if like.tool == "moses" else ""
            new = range(len(self._named), len(parsed_names))
            numbers = np.array(intern_all(prefix + parsed_names.spell(n) for n in new))
            self._named = np.append(self._named, numbers)
        positions = np.flatnonzero(np.bincount(~features[features < 0]))
        self._unnamed = np.full(positions.max(initial=-1) + 1, NONE)
        self._unnamed[positions] = intern_all(
            like.value_names[position]
            if position < len(like.value_names)
            else value_name(like.tool, like.name, position, value_count)
            for position in positions.tolist()
        )
        self._feature_numbers = np.append(self._named, self._unnamed[::-1]).astype(np.int32)
        return np.asarray(self._feature_numbers[features])


def read_parts(file: RuleFile, symbols: Symbols) -> Iterator[RuleTable]:
    """Yield the rules of a file a chunk at a time, and add their names to `symbols`."""
    source = file.source or RuleSource(file.path)
    yield from RuleReader(file, symbols).read_parts(file.path, source)


def read_rules(file: RuleFile, symbols: Symbols) -> RuleTable:
    """Return all rules of a file as one table, and add their names to `symbols`."""
    return RuleTable.concatenate(list(read_parts(file, symbols)))
