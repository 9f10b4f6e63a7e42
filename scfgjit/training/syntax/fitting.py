"""Finds the tree of each target sentence by its words, and puts the tree over the model's tokens.

A parser cuts a sentence into other words than our tokeniser does, and training drops and reorders
pairs. So a tree cannot be paired with a sentence by its place in the file. A tree belongs to the
sentences that have the same characters as its words, white space aside. A sentence without such a
tree takes one with the same *skeleton*, which is the letters and digits in lower case. If the
parser has cut a line into several sentences, their trees are joined under one root.

Each of the model's tokens then goes under the parser's word in which it starts. A word without a
token is dropped. A word with several, such as subwords, gets a node for each:

    (NOUN bookshelves)    with the tokens    book ￭shelves    (NOUN (NOUN+ book) (NOUN+ ￭shelves))
"""

from __future__ import annotations

import bisect
import collections
import difflib
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import regex

from scfgjit.core.ragged import Ragged
from scfgjit.formats.trees.brackets import ParsedSentence, Tree
from scfgjit.text.markup import moses_unescape
from scfgjit.text.numbered import Lines

_MAX_SENTENCES_IN_LINE = 12
_NOT_ALPHANUMERIC = regex.compile(r"[^\p{L}\p{M}\p{N}]+")  # \p{M} has vowel signs, as in Hindi
_AS_WRITTEN, _AS_WORDS = 0, -1  # where `ParsedSentence.spellings` has `del`, and where `de el`
_PARSER_SPELLINGS = {
    "-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}",
    "``": '"', "''": '"', "@-@": "-",
}  # fmt: skip
_PARSER_SPELLING = re.compile("|".join(_PARSER_SPELLINGS), re.IGNORECASE)


class TargetText(NamedTuple):
    """The target side of a corpus as text, with the places of the model's tokens in it."""

    lines: Lines  # one for each pair
    token_starts: Ragged | None  # per pair, in characters; None if white space separates the tokens


def unescape(text: str) -> str:
    """Undo the escapes of the Penn Treebank and of Moses, such as `-LRB-` and `&apos;`."""
    text = _PARSER_SPELLING.sub(lambda match: _PARSER_SPELLINGS[match[0].upper()], text)
    return moses_unescape(text) if "&" in text else text


def _characters(text: str) -> str:
    """Return a text without its white space and escapes."""
    return "".join(unescape(text).split())


def _skeleton(characters: str) -> str:
    """Return the letters and digits in lower case. Parsers often respell the other characters."""
    return _NOT_ALPHANUMERIC.sub("", characters.casefold())


def _token_offsets(target: TargetText, pair: int) -> list[int]:
    """Return for each token of a pair how many of the line's `_characters` stand before it."""
    line = target.lines[pair]
    if target.token_starts is None:
        parts = ["", *line.split(" ")[:-1]]
    elif unescape(line) == line:
        borders = itertools.pairwise([0, *target.token_starts.row(pair)])
        parts = [line[start:end] for start, end in borders]
    else:  # a token may start inside an escape, so count from the line's start, and never fall
        starts = target.token_starts.row(pair)
        offsets = [max(len(_characters(line[: start + 1])) - 1, 0) for start in starts]
        return list(itertools.accumulate(reversed(offsets), min))[::-1]
    return list(itertools.accumulate(map(len, map(_characters, parts))))


def _word_of_each_token(line: str, offsets: list[int], words: list[str]) -> list[int]:
    """Return the index of the word in which each token starts. The indices never fall."""
    text, parsed = _characters(line), "".join(words)
    if len(text) != len(parsed):  # some punctuation is respelled, so follow the equal stretches
        blocks = difflib.SequenceMatcher(None, text.lower(), parsed.lower()).get_matching_blocks()
        ends = [block.a + block.size for block in blocks]
        moved: list[int] = []
        for offset in offsets:
            index = min(bisect.bisect(ends, offset), len(blocks) - 1)
            block = blocks[index]  # the equal stretch that has the offset, or else the next one
            previous_end = blocks[index - 1].b + blocks[index - 1].size if index else 0
            moved.append(max(block.b + offset - block.a, previous_end))
        offsets = moved
    word_ends = list(itertools.accumulate(map(len, words)))
    return [min(bisect.bisect(word_ends, offset), len(words) - 1) for offset in offsets]


def _over_tokens(root: Tree, first_token: Sequence[int]) -> Tree | None:
    """Return the tree with tokens for words: word w has those from `first_token[w]` to the next."""
    nodes = [root]
    for node in nodes:  # the list grows as it is read, so parents come before their children
        nodes += (child for child in node.children if child.label)
    rebuilt: dict[int, Tree] = {}  # by the id of the old node, unless that has no token left
    for node in reversed(nodes):
        start = first_token[node.start]
        if node.children[0].label:
            children = [rebuilt[id(child)] for child in node.children if id(child) in rebuilt]
        else:  # the node of one word
            children = [Tree("", [], token) for token in range(start, first_token[node.start + 1])]
            if len(children) > 1:
                children = [Tree(node.label + "+", [leaf], leaf.start) for leaf in children]
        if children:
            rebuilt[id(node)] = Tree(node.label, children, start)
    return rebuilt.get(id(root))


class _Spelled(NamedTuple):
    """A tree with one spelling of its words."""

    tree: Tree
    words: list[str]  # as the parser wrote them
    characters: str  # of the whole sentence
    skeleton: str


def _spelled(tree: Tree, words: list[str]) -> _Spelled:
    characters = _characters("".join(words))  # a parser may have cut an escape into several words
    return _Spelled(tree, words, characters, _skeleton(characters))


def _fit(sentences: Sequence[_Spelled], target: TargetText, pair: int) -> Tree:
    """Return one tree over a pair's tokens, from the trees of the sentences that make its line."""
    is_tokenised = target.token_starts is None
    if is_tokenised and len(sentences) == 1 and sentences[0].words == target.lines[pair].split(" "):
        return sentences[0].tree  # The parser kept the tokens, which is the usual case.
    words = [_characters(word) for sentence in sentences for word in sentence.words]
    word_of_token = _word_of_each_token(target.lines[pair], _token_offsets(target, pair), words)
    first_token = [bisect.bisect_left(word_of_token, word) for word in range(len(words) + 1)]
    trees, first_word = [], 0
    for sentence in sentences:
        if tree := _over_tokens(sentence.tree, first_token[first_word:]):
            trees.append(tree)
        first_word += len(sentence.words)
    if len(trees) == 1:
        return trees[0]
    if all(tree.label == trees[0].label and tree.children[0].label for tree in trees):
        return Tree(trees[0].label, [child for tree in trees for child in tree.children], 0)
    return Tree("TOP", trees, 0)


def _runs_ending_here(
    recent: Sequence[list[_Spelled]],
) -> Iterator[tuple[list[_Spelled], str, str]]:
    """Yield each run of sentences that ends with the last, with its characters and its skeleton.

    `recent` has the spellings of each of the last sentences.
    """
    has_choice = any(len(spellings) > 1 for spellings in recent)
    for choice in (_AS_WRITTEN, _AS_WORDS) if has_choice else (_AS_WRITTEN,):
        run: list[_Spelled] = []
        characters = skeleton = ""
        for spellings in reversed(recent):
            run = [spellings[choice], *run]
            characters, skeleton = run[0].characters + characters, run[0].skeleton + skeleton
            yield run, characters, skeleton


def fit_trees(
    sentences: Iterable[ParsedSentence], target: TargetText
) -> Iterator[tuple[int, Tree]]:
    """Yield each pair whose target is among the parsed sentences, with a tree over its tokens.

    A pair comes a second time if a tree that fits it exactly follows one that has only its letters.
    """
    # The pairs that still wait for each kind of match. The keys are hashes, to save memory.
    by_characters: dict[int, list[int]] = collections.defaultdict(list)
    by_skeleton: dict[int, list[int]] = collections.defaultdict(list)
    for pair, characters in enumerate(map(_characters, target.lines)):
        by_characters[hash(characters)].append(pair)
        if skeleton := _skeleton(characters):
            by_skeleton[hash(skeleton)].append(pair)
    has_exact_tree = bytearray(len(target.lines))

    recent: collections.deque[list[_Spelled]] = collections.deque(maxlen=_MAX_SENTENCES_IN_LINE)
    for sentence in sentences:
        recent.append([_spelled(sentence.tree, words) for words in sentence.spellings])
        for run, characters, skeleton in _runs_ending_here(recent):
            for pair in by_characters.pop(hash(characters), ()):
                has_exact_tree[pair] = True
                yield pair, _fit(run, target, pair)
            for pair in by_skeleton.pop(hash(skeleton), ()):
                if not has_exact_tree[pair]:
                    yield pair, _fit(run, target, pair)
