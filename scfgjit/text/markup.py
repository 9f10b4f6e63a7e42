"""What an input line can say besides its words."""

from __future__ import annotations

import re
from typing import NamedTuple

from scfgjit.core.recipe import Recipe
from scfgjit.formats.io.files import tokens

MOSES_ESCAPES = {
    "&": "&amp;", "|": "&#124;", "<": "&lt;", ">": "&gt;", "'": "&apos;", '"': "&quot;",
    "[": "&#91;", "]": "&#93;",
}  # fmt: skip

_TO_ESCAPES = str.maketrans(MOSES_ESCAPES)
_FROM_ESCAPES = {escape: character for character, escape in MOSES_ESCAPES.items()}
_ESCAPE = re.compile("|".join(_FROM_ESCAPES))
# Possessive, so that no line can make a match take long.
_ATTRIBUTE = re.compile(r"""([\w.:-]++)\s*+=\s*+(?:"([^"]*+)"|'([^']*+)'|([^\s"'<>]++))""")
_TAG = re.compile(
    rf"<(?P<name>[^\W\d][\w.:-]*+)(?P<attributes>(?:\s++{_ATTRIBUTE.pattern})*+)\s*+>"
)
_CLOSING = re.compile(r"([^<]*+)</([\w.:-]++)\s*+>")
_ANY_TAG = re.compile(
    rf"<(?P<closes>/?)(?P<name>[^\W\d][\w.:-]*+)(?P<attributes>(?:\s++{_ATTRIBUTE.pattern})*+)"
    r"\s*+(?P<empty>/?)>"
)
_SEGMENT_END = re.compile(r"</seg\s*+>", re.IGNORECASE)
_BARS = re.compile(r"(?<!\S)\|\|\|(?!\S)")
_GRAMMAR = re.compile(r"grammar[0-9]*")


def moses_escaped(word: str) -> str:
    return word.translate(_TO_ESCAPES)


def moses_unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: _FROM_ESCAPES[found[0]], text)


class Marked(NamedTuple):
    parts: list[tuple[str, str | None]]  # text, and the translation that is forced on it
    id: int | str | None = None
    grammars: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def _attributes(tag: re.Match[str]) -> dict[str, str]:
    found = _ATTRIBUTE.findall(tag["attributes"])
    return {name.lower(): "".join(values) for name, *values in found}


def _forced(attributes: dict[str, str]) -> str | None:
    """Of Moses' alternatives, the most probable."""
    if (text := attributes.get("translation", attributes.get("english"))) is None:
        return None
    options = text.split("||")
    try:
        chances = [float(chance) for chance in attributes.get("prob", "").split("||")]
    except ValueError:
        chances = []
    return max(zip(chances, options), key=lambda pair: pair[0], default=(0, options[0]))[1]


def _parts(text: str) -> list[tuple[str, str | None]]:
    parts: list[tuple[str, str | None]] = []
    done = 0
    for tag in _TAG.finditer(text):
        forced, rest = _forced(_attributes(tag)), _CLOSING.match(text, tag.end())
        if forced is not None and rest and rest[2] == tag["name"] and tokens(rest[1]):
            parts += [(text[done : tag.start()], None), (rest[1], forced)]
            done = rest.end()
    return [*parts, (text[done:], None)]


def _without_tree(text: str) -> str:
    """Drops the tags that pair up and force nothing."""
    opened: list[re.Match[str]] = []
    dropped = set()
    for tag in _ANY_TAG.finditer(text):
        if tag["empty"]:
            dropped.add(tag.start())
        elif not tag["closes"]:
            opened.append(tag)
        elif opened and opened[-1]["name"] == tag["name"]:
            first = opened.pop()
            if _forced(_attributes(first)) is None and first[0] != "<s>":
                dropped.update((first.start(), tag.start()))
    return _ANY_TAG.sub(lambda tag: " " if tag.start() in dropped else tag[0], text)


def read_markup(line: str, recipe: Recipe | None = None) -> Marked:
    """A tag that means nothing to the model's tool is words like any others."""
    if "<" not in line and "|||" not in line:
        return Marked([(line, None)])
    line, attributes, warnings = line.strip(" \t\r\n"), {}, []
    if (tag := _TAG.match(line)) and tag["name"].lower() == "seg":
        line, *after = _SEGMENT_END.split(line[tag.end() :], maxsplit=1)
        attributes = _attributes(tag)
        if tokens("".join(after))[:1] not in ([], ["|||"]):
            warnings.append("the text after </seg> is not translated")
    if recipe and recipe.has_references:
        line, *reference = _BARS.split(line, maxsplit=1)
        if recipe.tool == "joshua" and tokens("".join(reference)):
            warnings.append("the text after ||| is not forced; `scfgjit biparse` does that")
    if recipe and recipe.tree_input:
        line = _without_tree(line)
    parts, name = _parts(line), attributes.get("id") or None
    plain = " ".join(text for text, forced in parts if forced is None)
    if "translation=" in plain:
        warnings.append('markup must read <x translation="...">words</x>; taken as words')
    if "<tree " in plain or "</tree>" in plain:
        warnings.append("tree tags are taken as words, unless they pair up under [inputtype] 3")
    return Marked(
        parts,
        int(name) if name and re.fullmatch("[0-9]{1,18}", name) else name,
        tuple(path for key, path in attributes.items() if _GRAMMAR.fullmatch(key)),
        tuple(warnings),
    )
