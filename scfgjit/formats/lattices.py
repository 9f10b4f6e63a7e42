"""Parses lattices from text: the Python Lattice Format (PLF) and Moses' confusion networks.

A PLF lattice is one line, a tuple of nodes. Each node is a tuple of the arcs that leave it, and an
arc is `('word', score, ..., length)`, where the length counts the nodes that it advances. PLF looks
like Python, but is never run. A confusion network has a line for each column, such as `der 0.7 die
0.3`, and ends at an empty line.

An arc's scores are pairs of a key and a value. The key of an *unnamed* score is its position on the
arc, an int. PLF may also give *named* scores, as `{'name': 0.5}`, whose keys are strings.
"""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterable, Iterator

from scfgjit.core.errors import ScfgjitError, quoted
from scfgjit.core.lattice import (
    EPSILON,
    MAX_INPUT_ARCS,
    Arc,
    Lattice,
    Scores,
    lattice_from_forward_arcs,
)
from scfgjit.formats.io.files import (
    PathLike,
    read_plain_lines,
    read_sentences,
    tokens,
    trim_to_same_length,
)

_LOG_OF_ZERO = -100.0  # as in Moses
_MAX_SCORE = 1e15  # Sums of scores below this stay far from overflowing.
_STRING = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_NUMBER = r"[-+]?(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
_NAMED_SCORE = rf"\s*+({_STRING})\s*+:\s*+({_NUMBER})\s*+"
_MAPPING = rf"\{{((?:\s*+(?:{_STRING})\s*+:\s*+{_NUMBER}\s*+,?)*+)\s*+\}}"
# The groups are the word, any named scores in braces, and the numbers, which end with the length.
_ARC = re.compile(
    rf"\s*+\(\s*+({_STRING})\s*+,\s*+(?:{_MAPPING}\s*+,\s*+)?"
    rf"((?:{_NUMBER}\s*+(?:,\s*+|(?=\))))++)\)\s*+,?"
)
_OPEN = re.compile(r"\s*+\(")
_CLOSE = re.compile(r"\s*+\)\s*+,?")
# A lattice starts with `((('`, with an empty node `(()`, or is just `()`.
_STARTS_PLF = re.compile(r"""\s*\(\s*(\(\s*(\(\s*['"]|\))|\)\s*$)""")


def looks_like_plf(line: str) -> bool:
    """Return whether the line starts as a lattice does, rather than as a sentence in brackets."""
    return _STARTS_PLF.match(line) is not None


def _unquote(string: str) -> str:
    return re.sub(r"\\(.)", r"\1", string[1:-1]) if "\\" in string else string[1:-1]


def _parse_score(text: str) -> float:
    value = float(text)
    if not abs(value) < _MAX_SCORE:
        raise ScfgjitError(f"the score {quoted(text)} is too large")
    return value


def _floored_log(probability: float) -> float:
    return max(math.log(probability), _LOG_OF_ZERO) if probability > 0 else _LOG_OF_ZERO


def _parse_arc(match: re.Match[str], node: int) -> Arc:
    """Return the arc that leaves `node`, from a match of `_ARC`."""
    word = _unquote(match[1])
    named_scores = match[2]
    *values, length_text = match[3].replace(",", " ").split()
    if not length_text.lstrip("+-").isdigit() and not values and named_scores is None:
        # Moses reads ('word', 0.5) as a score without a length.
        values = [length_text]
        length_text = "1"
    length = _parse_score(length_text)
    if length != int(length) or length < 1:
        cause = "so the lattice has a cycle" if length == int(length) else "not a whole number"
        raise ScfgjitError(
            f"the arc {quoted(word)} of node {node} has length {quoted(length_text)}, {cause}"
        )
    scores: Scores = tuple(enumerate(map(_parse_score, values)))
    if named_scores:
        scores += tuple(
            (_unquote(name), _parse_score(value))
            for name, value in re.findall(_NAMED_SCORE, named_scores)
        )
    return Arc(node, node + int(length), word, scores)


def _syntax_error(expected: str, line: str, position: int) -> ScfgjitError:
    rest = line[position:].strip()
    actual = quoted(rest, 20) if rest else "the end of the line"
    return ScfgjitError(f"bad PLF at character {position + 1}: expected {expected}, found {actual}")


def read_plf(line: str) -> Lattice:
    """Parse a line of PLF."""
    if not (match := _OPEN.match(line)):
        raise _syntax_error("(", line, 0)
    arcs: list[Arc] = []
    node = 0
    position = match.end()
    while match := _OPEN.match(line, position):
        position = match.end()
        while len(arcs) <= MAX_INPUT_ARCS and (match := _ARC.match(line, position)):
            arcs.append(_parse_arc(match, node))
            position = match.end()
        if max(len(arcs), node) > MAX_INPUT_ARCS:
            raise ScfgjitError(f"the lattice has more than {MAX_INPUT_ARCS:,} arcs")
        if not (match := _CLOSE.match(line, position)):
            raise _syntax_error("an arc such as ('word', -0.5, 1)", line, position)
        node += 1
        position = match.end()
    if not (match := _CLOSE.match(line, position)) or line[match.end() :].strip():
        raise _syntax_error("a node or the lattice's end", line, match.end() if match else position)
    if overlong := next((arc for arc in arcs if arc.end > node), None):
        raise ScfgjitError(
            f"the arc {quoted(overlong.word)} of node {overlong.start} ends past the last node"
        )
    last_node = node if arcs else 0  # Nodes without any arc make the empty lattice.
    return lattice_from_forward_arcs(arcs, last_node)


def _column_arcs(line: str, node: int) -> Iterator[Arc]:
    """Yield the arcs of a confusion network's column: words, each followed by its probabilities.

    Every word has the same count of probabilities. A word may itself look like a number, so the
    count can be ambiguous; we take the smallest that fits the line.
    """
    fields = tokens(line)
    word_positions = [at for at, field in enumerate(fields) if not re.fullmatch(_NUMBER, field)]
    for width in range(2, len(fields) + 1):  # the fields of one arc: its word and probabilities
        if len(fields) % width == 0 and all(at % width == 0 for at in word_positions):
            break
    else:
        raise ScfgjitError(f"expected PLF, or words with their probabilities: {quoted(line)}")
    for start in range(0, len(fields), width):
        word, *numbers = fields[start : start + width]
        scores = [_floored_log(min(_parse_score(number), 1.0)) for number in numbers]
        yield Arc(node, node + 1, word, tuple(enumerate(scores)))


def read_network(text: str) -> Lattice:
    """Parse a confusion network, which has a line for each column."""
    columns = list(filter(str.strip, text.split("\n")))
    arcs = [arc for node, line in enumerate(columns) for arc in _column_arcs(line, node)]
    return lattice_from_forward_arcs(arcs, len(columns))


def _starts_as_network(line: str) -> bool:
    """Return whether the text starts as a confusion network, whose first word may be `(`."""
    return (
        not line.lstrip().startswith("(")
        or re.match(rf"\s*\S+\s+{_NUMBER}(\s|$)", line) is not None
    )


def read_lattice(text: str) -> Lattice:
    """Parse a lattice from PLF, or from a confusion network of Moses with a line per column."""
    if not isinstance(text, str):
        raise ScfgjitError(f"read_lattice takes a string, not {type(text).__name__}")
    return read_network(text) if _starts_as_network(text) else read_plf(text)


def with_moses_scores(lattice: Lattice, word_feature: str | None) -> Lattice:
    """Return the lattice with the scores that Moses would give its arcs.

    Unnamed scores are taken for probabilities and turned into logarithms, unless one is negative or
    all are 0. If `word_feature` is given, each arc with a real word scores -1 under that name.
    """
    values = [value for arc in lattice.arcs for key, value in arc.scores if isinstance(key, int)]
    has_probabilities = any(values) and min(values) >= 0
    converted = Lattice()
    for arc in lattice.arcs:
        scores = [
            (key, _floored_log(value) if has_probabilities and isinstance(key, int) else value)
            for key, value in arc.scores
        ]
        if word_feature and arc.word != EPSILON:
            scores.append((word_feature, -1.0))
        converted.arcs.append(arc._replace(scores=tuple(scores)))
    return converted


def score_keys(texts: Iterable[str]) -> list[str | int]:
    """Return the names and positions of the scores that the texts' lattices use.

    As in cdec's input, a lattice may stand in a `<seg>` tag or be followed by `||| reference`.
    Texts that are not lattices are skipped.
    """
    keys: dict[str | int, None] = {}
    for text in texts:
        with contextlib.suppress(ScfgjitError):
            bare_lattice = re.sub(r"(?is)^\s*<seg[^>]*>|</seg>.*|(?<=\)) \|\|\|.*", "", text)
            keys |= {key: None for arc in read_lattice(bare_lattice).arcs for key, _ in arc.scores}
    return list(keys)


def read_lattice_set(source: PathLike, *references: PathLike) -> list[list[str]]:
    """Return parallel lists: the texts of the lattices in `source`, then each reference's lines."""
    texts = list(lattice_texts(read_sentences(source)))
    return trim_to_same_length([source, *references], [texts, *map(read_plain_lines, references)])


def lattice_texts(lines: Iterable[str]) -> Iterator[str]:
    """Group input lines into one text for each lattice.

    In PLF, each line is a lattice. If the first line is a confusion network's column, each run of
    lines up to an empty line is a lattice.
    """
    columns: list[str] = []
    is_network = None  # The first line that is not blank decides this.
    for line in lines:
        if is_network is None and line.strip():
            is_network = (
                _starts_as_network(line) and re.search(rf"\s{_NUMBER}\s*$", line) is not None
            )
        if is_network and line.strip():
            columns.append(line)
        else:
            yield "\n".join([*columns, line])
            columns = []
    if columns:
        yield "\n".join(columns)
