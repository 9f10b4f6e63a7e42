"""Translations as k-best lines and as JSON."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from scfgjit.decoding.explain.derivations import JsonDetails, to_json, tree_as_json
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.decoding.kbest_list import Candidate
from scfgjit.model.model import Model
from scfgjit.results.translation import Translation
from scfgjit.text.markup import moses_escaped

if TYPE_CHECKING:
    from scfgjit.decoding.forced.forced import Forced

# Some readers take these for the end of a line.
_SEPARATORS = {own: f"\\u{ord(own):04x}" for own in "\x85\u2028\u2029"}


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def links(translation: Translation) -> str:
    return " ".join(f"{source}-{target}" for source, target in translation.alignment)


def _path_field(translation: Translation) -> str:
    if translation.path is None:
        return ""
    return " ||| " + " ".join(translation.path).replace("|||", moses_escaped("|||"))


class NbestLayout:
    """Lines as the tuners of the model's own tool read them."""

    def __init__(self, model: Model) -> None:
        recipe = self._recipe = model.recipe
        self._names = model.feature_names()
        # Moses' tuners take a name without "_" for dense, and want it on every line.
        self._groups = recipe.groups if recipe.tool == "moses" else {}
        grouped = {name for names in self._groups.values() for name in names}
        if recipe.tool == "moses":
            self._groups = self._groups | {
                n: [n] for n in self._names if "_" not in n and n not in grouped
            }

    def _fields(self, values: Mapping[str, float], marks_untuned: bool = False) -> list[str]:
        if self._recipe.tool != "moses":
            return [f"{name}={_number(value)}" for name, value in sorted(values.items())]
        rest, fields, untuned = dict(values), [], self._recipe.untuned
        for group, names in self._groups.items():
            numbers = {name: _number(rest.pop(name, 0.0)) for name in names}
            if tuned := [numbers[name] for name in names if name not in untuned]:
                if marks_untuned:
                    tuned = ["UNTUNEABLECOMPONENT" if n in untuned else numbers[n] for n in names]
                fields.append(f"{group}= {' '.join(tuned)}")
            elif names and marks_untuned:
                fields.append(f"{group} UNTUNEABLE")
        return fields + [f"{n}= {_number(v)}" for n, v in sorted(rest.items()) if n not in untuned]

    def features(self, translation: Translation) -> str:
        return " ".join(self._fields(translation.features))

    def lines(
        self, name: int | str, translations: Sequence[Translation], with_links: bool = False
    ) -> str:
        return "".join(
            f"{name} ||| {t.text.replace('|||', moses_escaped('|||'))} ||| {self.features(t)} ||| "
            f"{t.score + 0.0:.9g}{' ||| ' + links(t) if with_links else ''}{_path_field(t)}\n"
            for t in translations
        )

    def weights(self) -> str:
        """In the order of the lines' features. Moses' tuner keeps only the fixed ones it sees."""
        weights = {name: self._recipe.weights.get(name, 0.0) for name in self._names}
        return "".join(f"{field}\n" for field in self._fields(weights, marks_untuned=True))


def _details(text: str, score: float | None, written: JsonDetails) -> str:
    """The inside of an object."""
    start = to_json({"text": text, "score": score, "features": written.features})[1:-1]
    links = ", ".join([f"[{source}, {target}]" for source, target in written.alignment])
    return f'{start}, "derivation": {written.derivation}, "alignment": [{links}]'


def _extras(candidate: Candidate) -> str:
    fields = ("path", candidate.path()), ("confidences", candidate.confidences)
    return "".join([f', "{name}": {to_json(own)}' for name, own in fields if own is not None])


def json_line(
    explainer: Explainer,
    number: int | str,
    candidates: Iterable[Candidate],
    seconds: float,
    with_list: bool,
) -> str:
    listed = candidates if with_list else itertools.islice(candidates, 1)
    details = [
        _details(own.text, own.score, explainer.json_details(own)) + _extras(own) for own in listed
    ]
    rest = f'"seconds": {round(seconds, 6)!r}'
    if with_list:
        rest += ', "nbest": [{' + "}, {".join(details) + "}]"
    return _as_line(number, details[0], rest)


def _derivations(forced: Forced) -> int:
    return int(min(forced.derivations, sys.float_info.max))


def forced_line(number: int, forced: Forced) -> str:
    if forced.best is None:
        return f"{number} |||  ||| -inf ||| -inf ||| 0\n"
    sums = f"{forced.best.score + 0.0:.9g} ||| {forced.inside:.9g} ||| {_derivations(forced):.15g}"
    return f"{number} ||| {links(forced.best)} ||| {sums}\n"


def forced_json_line(number: int, forced: Forced) -> str:
    if (best := forced.best) is None:
        details = _details(forced.text, None, JsonDetails({}, "null", []))
    else:
        written = JsonDetails(best.features, tree_as_json(best.derivation), best.alignment)
        details = _details(best.text, best.score, written)
    rest = {
        "seconds": round(forced.seconds, 6),
        "derivations": _derivations(forced),
        "inside": forced.inside,
        "exact": forced.is_exact,
    }
    return _as_line(number, details, to_json(rest)[1:-1])


def _as_line(number: int | str, details: str, rest: str) -> str:
    name = number if isinstance(number, int) else to_json(number)
    line = f'{{"id": {name}, {details}, {rest}}}\n'
    for separator, escape in _SEPARATORS.items():
        if separator in line:
            line = line.replace(separator, escape)
    return line
