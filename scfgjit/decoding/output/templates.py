"""Output lines in a layout that the user gives, with the codes of Joshua's `output-format`."""

from __future__ import annotations

import re

from scfgjit.decoding.output.result_lines import NbestLayout, links
from scfgjit.results.derivation import Derivation, Gap, Marker
from scfgjit.results.translation import Translation

_TITLES = {word.lower(): word for word in "Dr Miss Mr Mrs Ms Prof PhD MPhil".split()}  # noqa: SIM905
_BRACKETS = dict(zip(["-lrb-", "-rrb-", "-lsb-", "-rsb-", "-lcb-", "-rcb-"], "()[]{}"))
_RESPELLED = re.compile(rf"\b({'|'.join(_TITLES)})\b|(?i:{'|'.join(_BRACKETS)})")
_SPARE_SPACE = re.compile(r" (?=[,;:.!?)\]}]|n't|'(d|ll|m|re|s|ve))|(?<=[(\[{¡¿]) ")


def denormalized(text: str) -> str:
    """Tokenised, lower-case English as it is printed."""
    text = _RESPELLED.sub(lambda found: (_TITLES | _BRACKETS)[found[0].lower()], text)
    text = _SPARE_SPACE.sub("", text).replace(" - ", "-")
    return re.sub(r"[^\W_]", lambda first: first[0].upper(), text, count=1)


def _source(tree: Derivation) -> list[str]:
    words: dict[int, list[str]] = {}
    for node in reversed(list(tree.walk())):
        children = (words.pop(id(child)) for child in node.children)
        sides = (next(children) if isinstance(own, Gap) else [own] for own in node.source)
        words[id(node)] = [word for side in sides for word in side if not isinstance(word, Marker)]
    return words[id(tree)]


def filled(
    template: str, layout: NbestLayout, name: int | str, rank: int, translation: Translation
) -> str:
    def value(code: re.Match[str]) -> str:
        match code[1]:
            case "i":
                return str(name)
            case "k":
                return str(rank)
            case "s":
                return translation.text
            case "S":
                return denormalized(translation.text)
            case "e":
                return " ".join(_source(translation.derivation))
            case "c":
                return f"{translation.score + 0.0:.3f}"
            case "f":
                return layout.features(translation)
            case "a":
                return links(translation)
        return ""

    return re.sub("%([iksSecfatd])", value, template) + "\n"
