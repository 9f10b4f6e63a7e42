"""What an input line can say besides its words, and glossary files."""

from __future__ import annotations

import logging
import re
from typing import NamedTuple

from scfgjit.core.errors import fault, quoted
from scfgjit.formats.files import PathLike, lines_of, tokens
from scfgjit.formats.kinds import Kind, read_as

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


def read_markup(line: str) -> Marked:
    """A tag that is neither `<seg>` nor forces a translation is words like any others."""
    if "<" not in line:
        return Marked([(line, None)])
    line, attributes = line.strip(" \t\r\n"), {}
    if (tag := _TAG.match(line)) and tag["name"].lower() == "seg":
        line, attributes = line[tag.end() :], _attributes(tag)
        line = line[:-6] if line[-6:].lower() == "</seg>" else line
    parts, name = _parts(line), attributes.get("id") or None
    is_broken = any(forced is None and "translation=" in text for text, forced in parts)
    return Marked(
        parts,
        int(name) if name and re.fullmatch("[0-9]{1,18}", name) else name,
        tuple(path for key, path in attributes.items() if _GRAMMAR.fullmatch(key)),
        ('markup must read <x translation="...">words</x>; taken as words',) * is_broken,
    )


def _unquoted(field: str) -> str:
    """Spreadsheets put quotes around a field. In tokenised text, a real one stands alone."""
    found = re.fullmatch(r'"((?! )(?:[^"]|"")++)"', field)
    return found[1].replace('""', '"') if found else field


def read_glossary(path: PathLike) -> dict[str, str]:
    entries: dict[str, tuple[str, int]] = {}
    has_notes = False
    for number, line in enumerate(lines_of(read_as(path, Kind.GLOSSARY)), 1):
        fields = [_unquoted(" ".join(words)) for words in map(tokens, line.split("\t")) if words]
        if not fields or (len(fields) == 1 and fields[0].startswith("#")):
            continue
        if len(fields) < 2:
            raise fault(path, number, f"expected a term, a tab and its translation: {quoted(line)}")
        if len(fields) > 2 and not has_notes:
            has_notes = True
            logging.getLogger("scfgjit").warning(f"{path}:{number}: only two columns are read")
        target, first = entries.setdefault(fields[0], (fields[1], number))
        if target != fields[1]:
            raise fault(
                path, number, f"{quoted(fields[0])} has another translation in line {first}"
            )
    return {source: target for source, (target, _) in entries.items()}
