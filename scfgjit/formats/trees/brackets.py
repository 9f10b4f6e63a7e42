"""Read a parse tree from a line of Penn brackets or of Moses' XML.

These three lines are the same tree:

    (S (N dogs) (V bark))
    <tree label="S"> <tree label="N"> dogs </tree> <tree label="V"> bark </tree> </tree>
    dogs bark <tree span="0" label="N"/> <tree span="1" label="V"/> <tree span="0-1" label="S"/>

A `Tree` has only the shape and the labels. The words that training uses come from the sentence that
the tree belongs to, since parsers often respell them, as in -LRB-.
"""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.io.files import PathLike, tokens

MAX_DEPTH = 2000  # no real sentence has a deeper tree

# `_BRACKET_TOKEN` and `_XML_TOKEN` have the same three groups: the label of a node that opens, the
# bracket or tag that closes a node, and a word.
_BRACKET_TOKEN = re.compile(r"\([ \t]*([^ \t()]*)|(\))|([^ \t()]+)")
_XML_OPENING = r'<tree\s++(?:[\w:-]++="[^"]*+"\s++)*?label="(.[^"]*+)"[^<>]*+>'
_XML_TOKEN = re.compile(rf"{_XML_OPENING}|(</tree\s*>)|([^ \t<]+|<)")
# A tag that names its span, as in the third example above. Its groups are the position of the
# first word and, if given, that of the last.
_SPAN_TAG = re.compile(r'<tree\s[^<>]*?\bspan="([0-9]{1,9})(?:-([0-9]{1,9}))?"[^<>]*/>')
_TRACE = re.compile(r"\(-NONE-[ \t][^()]*+\)")  # a treebank's empty element, which is no word
# These elements hold no word of the sentence: traces in either format, tags that close themselves,
# and an empty pair of tags without a label.
_WORDLESS_ELEMENT = re.compile(
    rf'{_TRACE.pattern}|<tree\s[^<>]*?\blabel="-NONE-"[^<>]*+>[^<>]*+</tree\s*>'
    r"|<tree\b[^<>]*/>|<tree\s*+>\s*+</tree\s*>"
)
_BARE_PARENTHESIS = re.compile(r"(\([^ \t()]++[ \t]++)([()])(?=[ \t]*\))")  # as in `(PUNCT ()`
_STANFORD_FAILURE = "SENTENCE_SKIPPED_OR_UNPARSABLE"  # that parser prints it in place of a tree


class Tree(NamedTuple):
    """A node of a parse tree. A word is a leaf with an empty label, and has no siblings."""

    label: str
    children: list[Tree]
    start: int  # the position of its first word in the sentence


class ParsedSentence(NamedTuple):
    """A tree with its own words, by which its sentence can be found."""

    tree: Tree
    spellings: list[list[str]]  # one or more ways to write the words; each has an entry per leaf


class MalformedTree(Exception):
    """A line is not a tree of its sentence. The caller adds the file and line to the message."""


class MisfitTree(MalformedTree):
    """A line is a sound tree, but has another number of words than its sentence."""


def _tokens(line: str) -> Iterator[re.Match[str]]:
    return (_XML_TOKEN if line.lstrip().startswith("<") else _BRACKET_TOKEN).finditer(line)


def _parse(line: str) -> tuple[Tree | None, int]:
    """Return the tree of nested brackets or tags, and its number of words.

    Nodes without a word below them are dropped. If that leaves nothing, the tree is None.
    """
    above_root = Tree("", [], 0)
    open_nodes = [above_root]
    word_count = 0
    for token in _tokens(line):
        label, closing, _word = token.groups()
        if label is not None:
            node = Tree(label or "TOP", [], word_count)  # Penn's outermost bracket has no label
            open_nodes[-1].children.append(node)
            open_nodes.append(node)
            if len(open_nodes) > MAX_DEPTH + 1:
                raise MalformedTree(f"the tree is more than {MAX_DEPTH} nodes deep")
        elif len(open_nodes) == 1:
            raise MalformedTree(f"{quoted(token[0])} stands outside the tree's brackets or tags")
        elif closing:
            children = open_nodes.pop().children
            if not children:
                open_nodes[-1].children.pop()
            elif len(children) > 1 and not all(child.label for child in children):
                raise MalformedTree("each word needs a node of its own")
        else:
            open_nodes[-1].children.append(Tree("", [], word_count))
            word_count += 1
    if len(open_nodes) > 1 or len(above_root.children) > 1:
        raise MalformedTree("expected one whole tree on the line")
    root = above_root.children[0] if above_root.children else None
    return root, word_count


def _nest_span_tags(line: str) -> str:
    """Rewrite tags that name their spans as nested tags around the words.

    Of several tags with the same span, the first one in the line becomes the lowest.
    """
    if "/>" not in line or not _SPAN_TAG.search(line):
        return line
    words = tokens(_SPAN_TAG.sub(" ", line))
    spans = [
        (int(tag[1]), int(tag[2] or tag[1]), tag[0].removesuffix("/>") + ">")
        for tag in _SPAN_TAG.finditer(line)
    ]
    # The spans are wrapped from right to left, and from the inside out. `outermost` has the first
    # and last word of each wrapped span that no other one contains yet, the leftmost at the end.
    outermost: list[tuple[int, int]] = []
    for first, last, opening in sorted(spans, key=lambda span: (-span[0], span[1])):
        while outermost and outermost[-1][1] <= last:
            outermost.pop()
        if not first <= last < len(words) or (outermost and outermost[-1][0] <= last):
            raise MalformedTree(f"the span {first}-{last} crosses another, or the sentence's end")
        words[first] = f"{opening} {words[first]}"
        words[last] += " </tree>"
        outermost.append((first, last))
    return " ".join(words)


def _hide_parentheses(line: str, sentence: list[str]) -> str:
    """Replace each leaf that holds a parenthesis by a plain word.

    Some parsers do not escape a word such as `(` or `:-)`, which unbalances the brackets.
    """
    words = {"(", ")", *(word for word in sentence if "(" in word or ")" in word)}
    longest_first = "|".join(map(re.escape, sorted(words, key=len, reverse=True)))
    leaf = rf"(\([^ \t()]++[ \t]++)(?:{longest_first})(?=[ \t]*\))"
    return re.sub(leaf, r"\1word", line)


def _is_wordless(line: str) -> bool:
    """Return whether a line is blank, or a whole tree without a word, such as `(())`."""
    line = _WORDLESS_ELEMENT.sub("", line)
    if any(token[3] for token in _tokens(line)):  # Group 3 is a word.
        return False
    try:
        _parse(line)
    except MalformedTree:
        return False
    return True


def _parse_leniently(line: str, sentence: list[str]) -> Tree | None:
    """Parse a line that may have traces, or words with unescaped parentheses."""
    root, word_count = _parse(_hide_parentheses(_TRACE.sub("", line), sentence))
    if word_count != len(sentence):
        raise MisfitTree(
            f"the tree has {word_count} words, but the target sentence has {len(sentence)}"
        )
    return root


def parse_tree(line: str, length: int, get_words: Callable[[], list[str]]) -> Tree | None:
    """Return the tree of a sentence of `length` words, or None if the line marks a failed parse.

    A failed parse is a blank line, a tree without words or with only traces, or the Stanford
    parser's message.

    `get_words` returns the sentence's words. It is slow, so it is called only if the line has no
    words, or does not parse into `length` words as it stands. If the line still does not fit once
    traces and unescaped parentheses are allowed for, `MalformedTree` is raised.
    """
    if line.strip() == _STANFORD_FAILURE:
        return None
    if _is_wordless(line):
        sentence = get_words()
        # If the sentence is only parentheses, its words may have been taken for the tree's.
        if not "".join(sentence).strip("()"):
            with contextlib.suppress(MalformedTree):
                return _parse_leniently(line, sentence)
        return None
    line = _nest_span_tags(line)
    with contextlib.suppress(MalformedTree):
        root, word_count = _parse(line)
        if word_count == length:
            return root
    return _parse_leniently(line, get_words())


def _with_words(line: str) -> ParsedSentence | None:
    """Parse a line without knowing its sentence. Return None if it marks a failed parse."""
    if line.strip() == _STANFORD_FAILURE or _is_wordless(line):
        return None
    line = _nest_span_tags(line)
    line = _BARE_PARENTHESIS.sub(
        lambda leaf: leaf[1] + ("-LRB-" if leaf[2] == "(" else "-RRB-"), _TRACE.sub("", line)
    )
    root, _ = _parse(line)
    words = [token[3] for token in _tokens(line) if token[3]]
    return None if root is None else ParsedSentence(root, [words])


def read_bracketed(path: PathLike, lines: Iterable[str]) -> Iterator[ParsedSentence]:
    """Yield the trees in a file's lines, each with its words. `path` is for messages."""
    for line_number, line in enumerate(lines, 1):
        try:
            sentence = _with_words(line)
        except MalformedTree as error:
            raise file_error(path, line_number, str(error)) from None
        if sentence is not None:
            yield sentence
