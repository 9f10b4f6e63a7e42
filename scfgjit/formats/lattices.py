"""Lattices as text: PLF, which looks like Python but is never run, and Moses' networks."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Iterator

from scfgjit.core.errors import ScfgjitError, quoted
from scfgjit.core.lattice import EPSILON, MOST_ARCS, Arc, Lattice, Scores, lattice_of
from scfgjit.formats.io.files import PathLike, read_plain_lines, read_sentences, same_length, tokens

_FLOOR = -100.0  # Moses' logarithm of 0
_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_NAMED = rf"\s*+({_STRING})\s*+:\s*+({_NUMBER})\s*+"
_MAPPING = rf"\{{((?:\s*+(?:{_STRING})\s*+:\s*+{_NUMBER}\s*+,?)*+)\s*+\}}"
_ARC = re.compile(
    rf"\s*+\(\s*+({_STRING})\s*+,\s*+(?:{_MAPPING}\s*+,\s*+)?"
    rf"((?:{_NUMBER}\s*+(?:,\s*+|(?=\))))++)\)\s*+,?"
)
_OPEN, _CLOSE = re.compile(r"\s*+\("), re.compile(r"\s*+\)\s*+,?")
_STARTS_PLF = re.compile(r"""\s*\(\s*(\(\s*(\(\s*['"]|\))|\)\s*$)""")


def looks_like_plf(line: str) -> bool:
    return _STARTS_PLF.match(line) is not None


def _unquoted(string: str) -> str:
    return re.sub(r"\\(.)", r"\1", string[1:-1]) if "\\" in string else string[1:-1]


def _value(text: str) -> float:
    if not abs(value := float(text)) < 1e15:
        raise ScfgjitError(f"the score {quoted(text)} is too large")
    return value


def _logarithm(chance: float) -> float:
    return max(math.log(chance), _FLOOR) if chance > 0 else _FLOOR


def _arc(found: re.Match[str], node: int) -> Arc:
    word, named, numbers = _unquoted(found[1]), found[2], found[3].replace(",", " ").split()
    *values, jump = numbers
    if not jump.lstrip("+-").isdigit() and not values and named is None:
        values, jump = [jump], "1"  # as Moses reads ('word', 0.5)
    if (length := _value(jump)) != int(length) or length < 1:
        cause = "so the lattice has a cycle" if length == int(length) else "not a whole number"
        raise ScfgjitError(
            f"the arc {quoted(word)} of node {node} has length {quoted(jump)}, {cause}"
        )
    scores: Scores = tuple(enumerate(map(_value, values)))
    if named:
        scores += tuple((_unquoted(name), _value(own)) for name, own in re.findall(_NAMED, named))
    return Arc(node, node + int(length), word, scores)


def _expected(what: str, line: str, at: int) -> ScfgjitError:
    found = quoted(line[at:].strip(), 20) if line[at:].strip() else "the end of the line"
    return ScfgjitError(f"bad PLF at character {at + 1}: expected {what}, found {found}")


def read_plf(line: str) -> Lattice:
    if not (found := _OPEN.match(line)):
        raise _expected("(", line, 0)
    arcs, node, at = list[Arc](), 0, found.end()
    while found := _OPEN.match(line, at):
        at = found.end()
        while len(arcs) <= MOST_ARCS and (found := _ARC.match(line, at)):
            arcs.append(_arc(found, node))
            at = found.end()
        if max(len(arcs), node) > MOST_ARCS:
            raise ScfgjitError(f"the lattice has more than {MOST_ARCS:,} arcs")
        if not (found := _CLOSE.match(line, at)):
            raise _expected("an arc such as ('word', -0.5, 1)", line, at)
        node, at = node + 1, found.end()
    if not (found := _CLOSE.match(line, at)) or line[found.end() :].strip():
        raise _expected("a node or the lattice's end", line, found.end() if found else at)
    if past := next((arc for arc in arcs if arc.end > node), None):
        raise ScfgjitError(
            f"the arc {quoted(past.word)} of node {past.start} ends past the last node"
        )
    return lattice_of(arcs, node if arcs else 0)


def _column(line: str, node: int) -> Iterator[Arc]:
    """Words, each with as many probabilities as the first has."""
    fields = tokens(line)
    is_number = [re.fullmatch(_NUMBER, field) is not None for field in fields]
    widths = (n for n in range(2, len(fields) + 1) if len(fields) % n == 0)
    fitting = [n for n in widths if all(own or at % n == 0 for at, own in enumerate(is_number))]
    if not fitting:
        raise ScfgjitError(f"expected PLF, or words with their probabilities: {quoted(line)}")
    for at in range(0, len(fields), width := fitting[0]):
        chances = [min(_value(field), 1.0) for field in fields[at + 1 : at + width]]
        yield Arc(node, node + 1, fields[at], tuple(enumerate(map(_logarithm, chances))))


def read_network(text: str) -> Lattice:
    columns = list(filter(str.strip, text.split("\n")))
    arcs = [arc for node, line in enumerate(columns) for arc in _column(line, node)]
    return lattice_of(arcs, len(columns))


def _is_column(line: str) -> bool:
    return (
        not line.lstrip().startswith("(")
        or re.match(rf"\s*\S+\s+{_NUMBER}(\s|$)", line) is not None
    )


def read_lattice(text: str) -> Lattice:
    """From PLF, or from a confusion network of Moses with a line for each column."""
    if not isinstance(text, str):
        raise ScfgjitError(f"read_lattice takes a string, not {type(text).__name__}")
    return read_network(text) if _is_column(text) else read_plf(text)


def as_moses_reads(lattice: Lattice, word_feature: str | None) -> Lattice:
    """Its arcs have probabilities, unless some score is negative or all are 0."""
    values = [value for arc in lattice.arcs for key, value in arc.scores if isinstance(key, int)]
    has_probabilities, read = any(values) and min(values) >= 0, Lattice()
    for arc in lattice.arcs:
        scores = [
            (key, _logarithm(value) if has_probabilities and isinstance(key, int) else value)
            for key, value in arc.scores
        ]
        scores += [(word_feature, -1.0)] if word_feature and arc.word != EPSILON else []
        read.arcs.append(arc._replace(scores=tuple(scores)))
    return read


def score_keys(texts: Iterable[str]) -> list[str | int]:
    """Of all the arcs, in those texts that are or hold lattices."""
    keys: dict[str | int, None] = {}
    for text in texts:
        with contextlib.suppress(ScfgjitError):
            inner = re.sub(r"(?is)^\s*<seg[^>]*>|</seg>.*|(?<=\)) \|\|\|.*", "", text)
            keys |= {key: None for arc in read_lattice(inner).arcs for key, _ in arc.scores}
    return list(keys)


def read_lattice_set(source: PathLike, *references: PathLike) -> list[list[str]]:
    """As `read_parallel`, where a lattice may take several lines."""
    texts = list(lattice_texts(read_sentences(source)))
    return same_length([source, *references], [texts, *map(read_plain_lines, references)])


def lattice_texts(lines: Iterable[str]) -> Iterator[str]:
    """A line of PLF each; or, if the first is a column, all up to each empty line."""
    columns, is_network = list[str](), None
    for line in lines:
        if is_network is None and line.strip():
            is_network = _is_column(line) and re.search(rf"\s{_NUMBER}\s*$", line) is not None
        if is_network and line.strip():
            columns.append(line)
        else:
            yield "\n".join([*columns, line])
            columns = []
    if columns:
        yield "\n".join(columns)
