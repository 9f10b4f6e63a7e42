"""Finds the syntax of ICU's plurals and selects in a message, so that only the text is translated.

    {n, plural, one {# file} other {# files}}
    ^^^^^^^^^^^^^^^^^=     ^^^^^^^^^=      ^^

Each piece that is marked `^` becomes a *wall*: it is copied, and no word crosses it. Each `=` is a
number. Java's `{0,choice,0#no files|1#one file}` is treated alike.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

_SELECTOR = r"(?:=-?[\d.]++|[\w-]++)\s*+\{"  # with the brace that opens its branch
_LIMIT = r"\s*+-?[\d.∞]++[#<≤]"  # starts a branch of a choice
_START = re.compile(
    r"\{\s*+[\w.-]{1,64}+\s*+,\s*+"
    rf"(?:(?P<type>plural|selectordinal|select)\s*+,\s*+(?:offset\s*+:\s*+\d++\s*+)?{_SELECTOR}"
    rf"|choice\s*+,{_LIMIT})"
)
_NEXT_BRANCH = re.compile(rf"\}}\s*+{_SELECTOR}")
_END = re.compile(r"\}\s*+\}")
_NEXT_CHOICE = re.compile(rf"\|{_LIMIT}")
_SIGN = re.compile(r"''|'[{}#][^']*+'|[{}#|]")  # The first two are an apostrophe and quoted text.

_SIMPLE = ""  # the type of an argument without branches, such as {name}

has_branches = _START.search


def syntax_spans(message: str) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each piece of syntax, and of each `#` that stands for a number."""
    open_types: list[str] = []  # of the arguments around the position, the innermost last
    open_plurals = 0
    position = 0
    while sign := _SIGN.search(message, position):
        start, position = sign.span()
        innermost = open_types[-1] if open_types else _SIMPLE
        syntax = None
        if sign[0] == "{":
            syntax = _START.match(message, start)
            open_types.append((syntax["type"] or "choice") if syntax else _SIMPLE)
            open_plurals += open_types[-1] in ("plural", "selectordinal")
        elif sign[0] == "#" and open_plurals and innermost != _SIMPLE:
            syntax = sign
        elif sign[0] == "|" and innermost == "choice":
            syntax = _NEXT_CHOICE.match(message, start)
        elif sign[0] == "}" and open_types:
            has_braced_branches = innermost not in (_SIMPLE, "choice")
            if not (has_braced_branches and (syntax := _NEXT_BRANCH.match(message, start))):
                open_plurals -= open_types.pop() in ("plural", "selectordinal")
                if innermost != _SIMPLE:
                    syntax = (has_braced_branches and _END.match(message, start)) or sign
        if syntax:
            position = syntax.end()
            yield start, position
