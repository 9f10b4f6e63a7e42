"""Rule files to rule tables, with each tool's names and signs for the features."""

from __future__ import annotations

import io
import itertools
import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.ragged import Ragged
from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.rules.parser import RuleParser, parse_hiero_rules, parse_moses_rules
from scfgjit.formats.scanner import Scanner

MOSES_FLOOR = -100.0  # of a logarithm


@dataclass(frozen=True)
class RuleFile:
    """A rule file and how to read it."""

    path: PathLike
    tool: str  # cdec, joshua or moses
    name: str  # the stem of the names of unnamed values
    value_count: int | None = None  # Moses: the number of scores that the config declares
    plain_label: str = "X"
    source: RuleSource | None = None  # if the file is open already


def value_stem(tool: str, owner: str = "pt", number: int = 0) -> str:
    """What the unnamed values of a table are called, unless a moses.ini names the table."""
    stems = {"cdec": "PhraseModel", "joshua": f"tm_{owner}", "moses": f"TranslationModel{number}"}
    return stems[tool]


def value_name(tool: str, stem: str, position: int, count: int) -> str:
    """The name of an unnamed value. Moses does not number a feature's only value."""
    return stem if tool == "moses" and count == 1 else f"{stem}_{position}"


def syntax_of(chunk: bytes) -> str | None:
    """`hiero` or `moses`, by the chunk's first rule; None if it has no rule."""
    for line in io.BytesIO(chunk):
        words = tokens(line.decode())
        if "|||" in words and not words[0].startswith("#"):
            return "hiero" if words.index("|||") <= 1 else "moses"
    return None


class RuleSource:
    """A rule file that has been opened to look at its start."""

    def __init__(self, path: PathLike) -> None:
        chunks = read_as(path, Kind.RULES)
        seen, self.syntax = [], None
        for line, chunk in chunks:
            seen.append((line, chunk))
            if syntax := syntax_of(chunk):
                self.syntax = syntax
                break
        self.chunks: Iterable[tuple[int, bytes]] = itertools.chain(seen, chunks)


def _column(ends: np.ndarray, values: np.ndarray) -> Ragged:
    return Ragged(np.concatenate([[0], ends], dtype=np.int64), values.copy())


class _Reader:
    def __init__(self, file: RuleFile, symbols: Symbols, syntax: str) -> None:
        self.file, self.symbols, self.syntax = file, symbols, syntax
        self.value_count = file.value_count
        self.needing_trees = 0
        self.parser = RuleParser(
            scanner=Scanner.create(),
            words=symbols.words,
            labels=symbols.labels,
            joshua=int(file.tool == "joshua"),
            plain_label=symbols.labels.intern_all([file.plain_label])[0],
        )
        self.named = np.zeros(0, np.int32)  # the file's own names -> the model's

    def read(self, first_line: int, chunk: bytes) -> RuleTable:
        parser = self.parser
        with parser.scanner.reading(self.file.path, first_line, chunk):
            (parse_moses_rules if self.syntax == "moses" else parse_hiero_rules)(parser)
        rules = parser.rules.array
        features = _column(rules["features"], parser.features.array)
        values = parser.values.array
        if self.file.tool == "moses" and len(rules):
            values = self._moses_values(features, values, first_line + rules["line"])
        elif self.file.tool == "joshua":
            values = np.where(features.values < 0, -values, values)
        table = RuleTable(
            rules["label"].copy(),
            _column(rules["source"], parser.source.array),
            _column(rules["target"], parser.target.array),
            Ragged(features.starts, self._feature_numbers(features.values)),
            values.astype(np.float32),
            _column(rules["links"], parser.links.array),
        )
        self.needing_trees += int(rules["needs_tree"].sum())
        return table.where(rules["needs_tree"] == 0)

    def _moses_values(self, features: Ragged, values: np.ndarray, lines: np.ndarray) -> Any:
        if self.syntax == "hiero":  # Moses reads such files as costs, and drops the names
            rows = np.repeat(features.starts[:-1], features.lengths())
            features.values[:] = ~(np.arange(len(rows)) - rows)
        unnamed = features.values < 0
        counts = features.row_sums(unnamed)
        if self.value_count is None:
            self.value_count = int(counts[0])
        if (wrong := np.flatnonzero(counts != self.value_count)).size:
            cause = f"the rule has {counts[wrong[0]]} scores, but {self.value_count} are expected"
            raise file_error(self.file.path, int(lines[wrong[0]]), cause)
        if self.syntax == "hiero":
            return np.maximum(-values, MOSES_FLOOR)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(unnamed, np.maximum(np.log(values), MOSES_FLOOR), values)

    def _feature_numbers(self, features: np.ndarray) -> np.ndarray:
        file, known = self.file, self.parser.feature_names
        prefix = f"{file.name}_" if file.tool == "moses" else ""
        if self.syntax == "moses" or file.tool != "moses":
            new = [prefix + known.spell(n) for n in range(len(self.named), len(known))]
            self.named = np.append(self.named, self.symbols.features.intern_all(new))
        positions = np.flatnonzero(np.bincount(~features[features < 0]))
        unnamed = np.zeros(positions.max(initial=-1) + 1, np.int32)
        unnamed[positions] = self.symbols.features.intern_all(
            value_name(file.tool, file.name, position, self.value_count or 0)
            for position in positions.tolist()
        )
        # `~position` indexes from the end.
        return np.asarray(np.append(self.named, unnamed[::-1]).astype(np.int32)[features])


def read_rules(file: RuleFile, symbols: Symbols) -> RuleTable:
    return RuleTable.concatenate(list(read_parts(file, symbols)))


def read_parts(file: RuleFile, symbols: Symbols) -> Iterator[RuleTable]:
    source = file.source or RuleSource(file.path)
    syntax = (source.syntax or "moses") if file.tool == "moses" else "hiero"
    if source.syntax == "moses" and file.tool != "moses":
        raise file_error(
            file.path, None, f"the rules are in Moses' format, not in that of {file.tool}"
        )
    reader = _Reader(file, symbols, syntax)
    yield from (reader.read(line, chunk) for line, chunk in source.chunks)
    if reader.needing_trees:
        logging.getLogger("scfgjit").warning(
            "%s: skipped %d rules whose source labels match only parsed input",
            file.path,
            reader.needing_trees,
        )
