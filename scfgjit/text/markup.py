"""Reads the markup that Moses, cdec and Joshua allow in an input line, and Moses' escapes.

    <seg id="7" grammar="g.7">ein hund</seg>    a sentence's id, and rules for it alone (cdec)
    ein <x translation="pug">hund</x>           a forced translation (Moses)
    ein hund ||| a dog                          a reference, which is dropped (cdec, Joshua)
    <tree label="NP"> ein hund </tree>          a source tree, whose tags are dropped (Moses)

A line is not XML, so whatever does not fit these forms is taken for words.
"""

from __future__ import annotations

import re
from typing import NamedTuple

from scfgjit.core.recipe import Recipe
from scfgjit.formats.io.files import tokens

# How Moses' tokeniser writes the characters that have a meaning in its files.
MOSES_ESCAPES = {
    "&": "&amp;", "|": "&#124;", "<": "&lt;", ">": "&gt;", "'": "&apos;", '"': "&quot;",
    "[": "&#91;", "]": "&#93;",
}  # fmt: skip

_TO_ESCAPES = str.maketrans(MOSES_ESCAPES)
_FROM_ESCAPES = {escape: character for character, escape in MOSES_ESCAPES.items()}
_ESCAPE = re.compile("|".join(_FROM_ESCAPES))

# The repeats below are possessive (`++`, `*+`), so that no line can make a match take long.
# name="value", name='value' or name=value. The groups are the name and the three kinds of value.
_ATTRIBUTE = re.compile(r"""([\w.:-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s"'<>]++))""")
_NAME_AND_ATTRIBUTES = rf"(?P<name>[^\W\d][\w.:-]*+)(?P<attributes>(?:\s++{_ATTRIBUTE.pattern})*+)"
_OPENING_TAG = re.compile(rf"<{_NAME_AND_ATTRIBUTES}\s*+>")
# An opening tag, a closing tag, or an empty one such as <x/>.
_ANY_TAG = re.compile(rf"<(?P<closes>/?){_NAME_AND_ATTRIBUTES}\s*+(?P<empty>/?)>")
# What follows the opening tag of an element that has no tags inside: `hund</x>`.
_CONTENT_AND_CLOSING_TAG = re.compile(r"(?P<content>[^<]*+)</(?P<name>[\w.:-]++)\s*+>")
_SEGMENT_END = re.compile(r"</seg\s*+>", re.IGNORECASE)
_REFERENCE_SEPARATOR = re.compile(r"(?<!\S)\|\|\|(?!\S)")  # `|||` as a token
_GRAMMAR_ATTRIBUTE = re.compile(r"grammar[0-9]*")  # grammar, grammar1, grammar2 and so on
_NUMERIC_ID = re.compile("[0-9]{1,18}")  # short enough for 64 bits


def moses_escape(word: str) -> str:
    """Return a word as Moses' tokeniser would write it: `a&b` becomes `a&amp;b`."""
    return word.translate(_TO_ESCAPES)


def moses_unescape(text: str) -> str:
    """Return a text with Moses' escapes, such as `&amp;`, turned back into characters."""
    return _ESCAPE.sub(lambda escape: _FROM_ESCAPES[escape[0]], text)


class MarkedLine(NamedTuple):
    """An input line with its markup taken apart."""

    # The line's text in consecutive stretches, each with its forced translation or None.
    parts: list[tuple[str, str | None]]
    id: int | str | None = None  # from <seg id="...">
    grammars: tuple[str, ...] = ()  # the paths in <seg grammar="...">
    warnings: tuple[str, ...] = ()


def _attributes(tag: re.Match[str]) -> dict[str, str]:
    """Return a tag's attributes, with their names in lower case."""
    matches = _ATTRIBUTE.findall(tag["attributes"])
    # At most one of the three groups for a value is filled.
    return {name.lower(): "".join(values) for name, *values in matches}


def _forced_translation(attributes: dict[str, str]) -> str | None:
    """Return the translation that a tag forces, if any. `english` is Moses' older name for it.

    Of several, as in `translation="a||b" prob="0.2||0.8"`, the most probable is taken.
    """
    translation = attributes.get("translation", attributes.get("english"))
    if translation is None:
        return None
    options = translation.split("||")
    try:
        probabilities = [float(number) for number in attributes.get("prob", "").split("||")]
    except ValueError:
        return options[0]
    _, best_option = max(zip(probabilities, options), key=lambda pair: pair[0])
    return best_option


def _split_at_forced(text: str) -> list[tuple[str, str | None]]:
    """Cut a text into `MarkedLine.parts`, at the elements that force a translation."""
    parts: list[tuple[str, str | None]] = []
    done = 0
    for tag in _OPENING_TAG.finditer(text):
        translation = _forced_translation(_attributes(tag))
        rest = _CONTENT_AND_CLOSING_TAG.match(text, tag.end())
        if translation is None or rest is None:
            continue
        if rest["name"] == tag["name"] and tokens(rest["content"]):
            parts += [(text[done : tag.start()], None), (rest["content"], translation)]
            done = rest.end()
    return [*parts, (text[done:], None)]


def _without_tree_tags(text: str) -> str:
    """Replace the tags of a source tree by blanks.

    These are empty tags such as `<x/>`, and pairs of tags that force no translation. The pair
    `<s> ... </s>` stays, because those are words.
    """
    open_tags: list[re.Match[str]] = []
    dropped_offsets = set()
    for tag in _ANY_TAG.finditer(text):
        if tag["empty"]:
            dropped_offsets.add(tag.start())
        elif not tag["closes"]:
            open_tags.append(tag)
        elif open_tags and open_tags[-1]["name"] == tag["name"]:
            opening = open_tags.pop()
            if _forced_translation(_attributes(opening)) is None and opening[0] != "<s>":
                dropped_offsets.update((opening.start(), tag.start()))
    return _ANY_TAG.sub(lambda tag: " " if tag.start() in dropped_offsets else tag[0], text)


def read_markup(line: str, recipe: Recipe | None = None) -> MarkedLine:
    """Take apart the markup of an input line.

    `<seg>` and forced translations are always read. A reference or a tree is dropped only if the
    model's `recipe` (its settings) says that lines may have one.
    """
    if "<" not in line and "|||" not in line:
        return MarkedLine([(line, None)])
    line = line.strip(" \t\r\n")
    attributes = {}
    warnings = []
    first_tag = _OPENING_TAG.match(line)
    if first_tag and first_tag["name"].lower() == "seg":
        attributes = _attributes(first_tag)
        line, *after = _SEGMENT_END.split(line[first_tag.end() :], maxsplit=1)
        trailing_tokens = tokens("".join(after))
        if trailing_tokens and trailing_tokens[0] != "|||":
            warnings.append("the text after </seg> is not translated")
    if recipe and recipe.input.has_references:
        line, *reference = _REFERENCE_SEPARATOR.split(line, maxsplit=1)
        if recipe.tool == "joshua" and tokens("".join(reference)):
            warnings.append("the text after ||| is not forced; `scfgjit biparse` does that")
    if recipe and recipe.input.allows_trees:
        line = _without_tree_tags(line)

    parts = _split_at_forced(line)
    free_text = " ".join(text for text, translation in parts if translation is None)
    if "translation=" in free_text:
        warnings.append('markup must read <x translation="...">words</x>; taken as words')
    if "<tree " in free_text or "</tree>" in free_text:
        warnings.append("tree tags are taken as words, unless they pair up under [inputtype] 3")
    id_text = attributes.get("id", "")
    segment_id = int(id_text) if _NUMERIC_ID.fullmatch(id_text) else id_text or None
    grammars = [path for name, path in attributes.items() if _GRAMMAR_ATTRIBUTE.fullmatch(name)]
    return MarkedLine(parts, segment_id, tuple(grammars), tuple(warnings))
