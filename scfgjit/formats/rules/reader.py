"""Reads rule files into rule tables, with each tool's names and signs for the features.

A file is read a chunk of lines at a time. The kernels of parser.py parse a chunk, and that of
conversion.py applies the tool's conventions. This module drives them, and names the features.

A rule's feature values are *named*, as in `EgivenF=0.69`, or *unnamed*: bare numbers, such as
Moses' dense scores. An unnamed value is called after a *stem* and its position in the rule, as in
`PhraseModel_0`. *Hiero syntax* is the rule format of cdec and Joshua.
"""

from __future__ import annotations

import copy
import io
import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from scfgjit.core.errors import file_error
from scfgjit.core.rule_table import RuleColumns, RuleTable, Symbols
from scfgjit.core.structs import NONE
from scfgjit.formats.io.files import PathLike, tokens
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.rules.conversion import (
    AS_WRITTEN,
    JOSHUA_COSTS,
    MOSES_COSTS,
    MOSES_PROBABILITIES,
    RuleConverter,
    convert_rules,
)
from scfgjit.formats.rules.parser import RuleParser, parse_hiero_rules, parse_moses_rules
from scfgjit.formats.scanner import Scanner

# How each tool interprets the unnamed values of a file in Hiero syntax.
_CONVENTIONS = {"cdec": AS_WRITTEN, "joshua": JOSHUA_COSTS, "moses": MOSES_COSTS}


@dataclass(frozen=True)
class RuleFile:
    """A rule file and how to read it."""

    path: PathLike
    tool: str  # cdec, joshua or moses
    name: str  # the stem of the names of unnamed values
    value_count: int | None = None  # Moses: the number of scores that the config declares
    plain_label: str = "X"  # Moses: the source label of every span of unparsed input
    source: RuleSource | None = None  # the open file, if it was opened earlier to find its syntax
    value_names: tuple[str, ...] = ()  # names for the first unnamed values, overriding the stem
    strict_cdec: bool = False  # A cdec.ini names the file, so cdec's quirks of syntax hold.
    has_factors: bool = False  # A moses.ini names the file, so `|` in a word starts a factor.


def value_stem(tool: str, owner: str = "pt", number: int = 0) -> str:
    """Return the stem of the names that a tool gives to a table's unnamed values by default.

    Joshua names them after the table's `owner`, and Moses after its `number` among the tables.
    """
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
            # Hiero syntax has only the label before the first `|||`; Moses has a whole side.
            return "hiero" if words.index("|||") <= 1 else "moses"
    return None


class RuleSource:
    """A rule file that has been opened to find its syntax. `chunks` still yields all of it."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        chunks = read_as(path, Kind.RULES)
        self.syntax: str | None = None
        seen = []
        for line, chunk in chunks:
            seen.append((line, chunk))
            if syntax := syntax_of(chunk):
                self.syntax = syntax
                break
        # Each chunk is a run of whole lines, and comes with the number of its first line.
        self.chunks: Iterable[tuple[int, bytes]] = itertools.chain(seen, chunks)


class RuleReader:
    """Reads rule files, and adds their words, labels and feature names to `symbols`.

    Its buffers are reused, so it can read many small files cheaply. All of them are read with the
    settings of `template`, whose path is not used.
    """

    def __init__(self, template: RuleFile, symbols: Symbols) -> None:
        self._template, self._symbols = template, symbols
        self._parser = RuleParser(
            scanner=Scanner.create(),
            words=symbols.words,
            labels=symbols.labels,
            joshua=int(template.tool == "joshua"),
            strict_cdec=int(template.strict_cdec),
            has_factors=int(template.has_factors),
            plain_label=symbols.labels.intern_all([template.plain_label])[0],
        )
        self._converter = RuleConverter(parser=self._parser)
        # The number of scores per rule that was assumed when the unnamed values got their names.
        self._named_for_count = 0

    @property
    def score_count(self) -> int:
        """The number of scores in each rule of the last Moses file, or NONE if it had no rule."""
        return self._converter.value_count

    def read_columns(
        self, source: RuleSource, warn: Callable[[str], None]
    ) -> Iterator[RuleColumns]:
        """Yield the rules of a file, a chunk at a time. Each chunk overwrites the one before."""
        template, parser, converter = self._template, self._parser, self._converter
        if source.syntax == "moses" and template.tool != "moses":
            cause = f"the rules are in Moses' format, not in that of {template.tool}"
            raise file_error(source.path, None, cause)
        is_moses_syntax = template.tool == "moses" and source.syntax != "hiero"
        converter.convention = (
            MOSES_PROBABILITIES if is_moses_syntax else _CONVENTIONS[template.tool]
        )
        converter.value_count = NONE if template.value_count is None else template.value_count
        parser.has_unindented_rule = parser.refinement_count = 0
        rules_needing_trees = 0
        for first_line, chunk in source.chunks:
            with parser.scanner.reading(source.path, first_line, chunk):
                (parse_moses_rules if is_moses_syntax else parse_hiero_rules)(parser)
            self._convert(source.path, first_line)
            rules_needing_trees += converter.rules_needing_trees
            yield converter.columns
        if parser.refinement_count:
            warn(
                f"{source.path}: skipped {parser.refinement_count} indented rules, which cdec uses "
                "only in coarse-to-fine parsing"
            )
        if rules_needing_trees:
            warn(
                f"{source.path}: skipped {rules_needing_trees} rules whose source labels match "
                "only parsed input"
            )

    def _convert(self, path: PathLike, first_line: int) -> None:
        """Convert the parsed chunk, after giving numbers to the features that are new in it.

        The first pass of the kernel also finds the count of scores and the positions of unnamed
        values that have no number yet. Only if it finds news are they named and the pass repeated.
        """
        converter = self._converter
        if converter.convention != MOSES_COSTS:  # That convention ignores the values' names.
            self._number_new_names()
        converter.make_room()
        if (wrong_rule := convert_rules(converter)) != NONE:
            line = first_line + int(self._parser.rules[wrong_rule]["line"])
            found, expected = converter.wrong_count, converter.value_count
            raise file_error(
                path, line, f"the rule has {found} scores, but {expected} are expected"
            )
        # Moses' names depend on the number of scores, so a new number makes the old ids stale.
        if converter.value_count != self._named_for_count:
            self._named_for_count = converter.value_count
            if len(converter.unnamed):
                converter.unnamed.resize(0)
                convert_rules(converter)
        # The kernel has listed the positions that have no feature id. Add those, and run it again.
        if len(converter.missing_positions):
            self._number_positions(np.flatnonzero(np.bincount(converter.missing_positions.array)))
            convert_rules(converter)

    def _number_new_names(self) -> None:
        """Give a feature id to each name that the parser has met since the last call."""
        named, names = self._converter.named, self._parser.feature_names
        if len(named) < len(names):
            # Moses puts the table's name before that of a sparse feature.
            prefix = f"{self._template.name}_" if self._template.tool == "moses" else ""
            new_names = (prefix + names.spell(n) for n in range(len(named), len(names)))
            named.assign(np.append(named.array, self._symbols.features.intern_all(new_names)))

    def _number_positions(self, positions: np.ndarray) -> None:
        """Give a name and a feature id to the unnamed value at each of these sorted positions."""
        template, unnamed = self._template, self._converter.unnamed
        # Pad the vector with NONE, so that it reaches the last position.
        unnamed.assign([*unnamed.array, *[NONE] * (positions[-1] + 1 - len(unnamed))])
        unnamed[positions] = self._symbols.features.intern_all(
            template.value_names[position]
            if position < len(template.value_names)
            else value_name(template.tool, template.name, position, self._named_for_count)
            for position in positions.tolist()
        )


def read_parts(file: RuleFile, symbols: Symbols) -> Iterator[RuleTable]:
    """Yield the rules of a file a chunk at a time, and add their names to `symbols`."""
    source = file.source or RuleSource(file.path)
    for columns in RuleReader(file, symbols).read_columns(
        source, logging.getLogger("scfgjit").warning
    ):
        yield copy.deepcopy(columns.table())


def read_rules(file: RuleFile, symbols: Symbols) -> RuleTable:
    """Return all rules of a file as one table, and add their names to `symbols`."""
    return RuleTable.concatenate(list(read_parts(file, symbols)))
