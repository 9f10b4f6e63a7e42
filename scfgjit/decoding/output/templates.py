"""Formats output lines by a template of the user's, with the codes of Joshua's `output-format`.

%i  the line's id        %s  the translation               %c  the score
%k  the rank, from 1     %S  the same, denormalised        %f  the features
%e  the source words     %a  the word alignment            %t, %d  nothing (ignored)
"""

from __future__ import annotations

import re

from scfgjit.decoding.output.result_lines import NbestLayout, format_links
from scfgjit.results.derivation import Derivation, Gap, Marker
from scfgjit.results.translation import Translation

_TITLES = {word.lower(): word for word in "Dr Miss Mr Mrs Ms Prof PhD MPhil".split()}  # noqa: SIM905
_BRACKETS = dict(zip(["-lrb-", "-rrb-", "-lsb-", "-rsb-", "-lcb-", "-rcb-"], "()[]{}"))
_TITLE_OR_BRACKET = re.compile(rf"\b({'|'.join(_TITLES)})\b|(?i:{'|'.join(_BRACKETS)})")
# A space before closing punctuation or an English clitic, or after opening punctuation.
_SPARE_SPACE = re.compile(r" (?=[,;:.!?)\]}]|n't|'(d|ll|m|re|s|ve))|(?<=[(\[{¡¿]) ")


def denormalized(text: str) -> str:
    """Detokenise lower-case English by simple rules, and capitalise its start and its titles."""
    text = _TITLE_OR_BRACKET.sub(lambda word: (_TITLES | _BRACKETS)[word[0].lower()], text)
    text = _SPARE_SPACE.sub("", text).replace(" - ", "-")
    return re.sub(r"[^\W_]", lambda first: first[0].upper(), text, count=1)


def _source_words(tree: Derivation) -> list[str]:
    """Return the source words that a derivation covers, without the sentence markers."""
    words: dict[int, list[str]] = {}  # by the id of a node; children come before their parents
    for node in reversed(list(tree.walk())):
        children = (words.pop(id(child)) for child in node.children)
        runs = (next(children) if isinstance(symbol, Gap) else [symbol] for symbol in node.source)
        words[id(node)] = [word for run in runs for word in run if not isinstance(word, Marker)]
    return words[id(tree)]


def fill_template(
    template: str, layout: NbestLayout, line_id: int | str, rank: int, translation: Translation
) -> str:
    """Return the template as a line, with each code replaced by its value for a translation."""

    def value(code: re.Match[str]) -> str:
        match code[1]:
            case "i":
                return str(line_id)
            case "k":
                return str(rank)
            case "s":
                return translation.text
            case "S":
                return denormalized(translation.text)
            case "e":
                return " ".join(_source_words(translation.derivation))
            case "c":
                return f"{translation.score + 0.0:.3f}"  # adding 0.0 turns -0.0 into 0.0
            case "f":
                return layout.features(translation)
            case "a":
                return format_links(translation)
        return ""

    return re.sub("%([iksSecfatd])", value, template) + "\n"
