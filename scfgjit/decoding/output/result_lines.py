"""Formats translations as k-best lines and as JSON, for `decode`, `biparse` and the server.

The JSON is put together from strings, because the derivation tree arrives as JSON text already,
which a kernel has written. An object's *members* are its `"key": value` pairs.
"""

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
from scfgjit.text.markup import moses_escape

if TYPE_CHECKING:
    from scfgjit.decoding.forced.forced import ForcedResult

# JSON allows these characters in a string, but some readers take them for the end of a line.
_LINE_SEPARATOR_ESCAPES = {
    character: f"\\u{ord(character):04x}" for character in "\x85\u2028\u2029"
}
_ESCAPED_BARS = moses_escape("|||")


def _format_number(value: float) -> str:
    return f"{value + 0.0:.7g}"  # adding 0.0 turns -0.0 into 0.0


def format_links(translation: Translation) -> str:
    """Return the word alignment as `source-target` pairs, such as "0-0 1-2"."""
    return " ".join(f"{source}-{target}" for source, target in translation.alignment)


class NbestLayout:
    """Formats k-best lines and weights for the tuning scripts of Moses, cdec or Joshua.

    The format is that of the decoder that the model was made for, which is `recipe.tool`.

    For Moses, a feature function's values form a *group*, written as `TranslationModel0= -1 -2`.
    For cdec and Joshua, each feature is written as `name=value`.
    """

    def __init__(self, model: Model) -> None:
        recipe = self._recipe = model.recipe
        self._names = model.feature_names()
        self._groups: dict[str, list[str]] = {}
        if recipe.tool == "moses":
            # Moses' tuners take a name without "_" for dense, and want it on every line.
            grouped = {name for names in recipe.kbest.feature_groups.values() for name in names}
            dense = [name for name in self._names if "_" not in name and name not in grouped]
            self._groups = recipe.kbest.feature_groups | {name: [name] for name in dense}

    def _fields(self, values: Mapping[str, float], marks_untuned: bool = False) -> list[str]:
        """Format features or weights.

        A moses.ini can exclude features from tuning. They are left out, but with `marks_untuned` a
        group keeps a mark in their place, as in Moses' list of weights.
        """
        if self._recipe.tool != "moses":
            return [f"{name}={_format_number(value)}" for name, value in sorted(values.items())]
        untuned = self._recipe.kbest.untuned_features
        sparse = dict(values)  # the loop removes the grouped features, and leaves the sparse ones
        fields = []
        for group, names in self._groups.items():
            numbers = {name: _format_number(sparse.pop(name, 0.0)) for name in names}
            tuned = [numbers[name] for name in names if name not in untuned]
            if tuned and not marks_untuned:
                fields.append(f"{group}= {' '.join(tuned)}")
            elif tuned:
                marked = [
                    "UNTUNEABLECOMPONENT" if name in untuned else numbers[name] for name in names
                ]
                fields.append(f"{group}= {' '.join(marked)}")
            elif names and marks_untuned:  # the whole group is untuned
                fields.append(f"{group} UNTUNEABLE")
        for name, value in sorted(sparse.items()):
            if name not in untuned:
                fields.append(f"{name}= {_format_number(value)}")
        return fields

    def features(self, translation: Translation) -> str:
        """Return the field of a k-best line that holds the features."""
        return " ".join(self._fields(translation.features))

    def lines(
        self, line_id: int | str, translations: Sequence[Translation], with_links: bool = False
    ) -> str:
        """Return a line `id ||| text ||| features ||| score` for each translation.

        The word alignment follows if it is asked for, and then the path through an input lattice.
        """
        lines = []
        for translation in translations:
            text = translation.text.replace("|||", _ESCAPED_BARS)
            score = f"{translation.score + 0.0:.9g}"
            fields = [str(line_id), text, self.features(translation), score]
            if with_links:
                fields.append(format_links(translation))
            if translation.path is not None:
                fields.append(" ".join(translation.path).replace("|||", _ESCAPED_BARS))
            lines.append(" ||| ".join(fields) + "\n")
        return "".join(lines)

    def weights(self) -> str:
        """Return the weights as lines, in the order of the features in a k-best line.

        Untuned features are listed with a mark, because Moses' tuner keeps only those it sees.
        """
        weights = {name: self._recipe.weights.get(name, 0.0) for name in self._names}
        return "".join(f"{field}\n" for field in self._fields(weights, marks_untuned=True))


def _translation_members(text: str, score: float | None, details: JsonDetails) -> str:
    """Return the members of a translation's JSON object, without the braces."""
    start = to_json({"text": text, "score": score, "features": details.features})[1:-1]
    links = ", ".join([f"[{source}, {target}]" for source, target in details.alignment])
    return f'{start}, "derivation": {details.derivation}, "alignment": [{links}]'


def _candidate_members(explainer: Explainer, candidate: Candidate) -> str:
    """Return a translation's members, and the candidate's path and confidences if it has any."""
    details = explainer.json_details(candidate)
    members = _translation_members(candidate.text, candidate.score, details)
    if (path := candidate.path()) is not None:
        members += f', "path": {to_json(path)}'
    if candidate.confidences is not None:
        members += f', "confidences": {to_json(candidate.confidences)}'
        members += f', "confidence": {candidate.confidence}'
    return members


def json_line(
    explainer: Explainer,
    line_id: int | str,
    candidates: Iterable[Candidate],
    seconds: float,
    with_list: bool,
) -> str:
    """Return the line of `decode --json`, which describes the best candidate.

    If `with_list` is set, the key "nbest" also lists all the candidates.
    """
    shown = list(candidates if with_list else itertools.islice(candidates, 1))
    members = [_candidate_members(explainer, candidate) for candidate in shown]
    last_members = f'"seconds": {round(seconds, 6)!r}'
    if (matches := shown[0].matches()) is not None:
        last_members += f', "matches": {to_json([match.to_dict() for match in matches])}'
    if with_list:
        last_members += ', "nbest": [{' + "}, {".join(members) + "}]"
    return _object_line(line_id, members[0], last_members)


def _derivation_count(forced: ForcedResult) -> int:
    """Return the count of derivations as an integer, even if it has overflowed to infinity."""
    return int(min(forced.derivations, sys.float_info.max))


def forced_line(number: int, forced: ForcedResult) -> str:
    """Return `biparse`'s line: `id ||| links ||| best score ||| inside score ||| derivations`."""
    if forced.best is None:
        return f"{number} |||  ||| -inf ||| -inf ||| 0\n"
    scores = f"{forced.best.score + 0.0:.9g} ||| {forced.inside:.9g}"
    count = f"{_derivation_count(forced):.15g}"
    return f"{number} ||| {format_links(forced.best)} ||| {scores} ||| {count}\n"


def forced_json_line(number: int, forced: ForcedResult) -> str:
    """Return the line of `biparse --json`."""
    if (best := forced.best) is None:
        members = _translation_members(forced.text, None, JsonDetails({}, "null", []))
    else:
        details = JsonDetails(best.features, tree_as_json(best.derivation), best.alignment)
        members = _translation_members(best.text, best.score, details)
    totals = {
        "seconds": round(forced.seconds, 6),
        "derivations": _derivation_count(forced),
        "inside": forced.inside,
        "exact": forced.is_exact,
    }
    return _object_line(number, members, to_json(totals)[1:-1])


def _object_line(line_id: int | str, members: str, last_members: str) -> str:
    """Return a JSON object on one line, given its id and two runs of its members."""
    id_json = line_id if isinstance(line_id, int) else to_json(line_id)
    line = f'{{"id": {id_json}, {members}, {last_members}}}\n'
    for separator, escape in _LINE_SEPARATOR_ESCAPES.items():
        if separator in line:
            line = line.replace(separator, escape)
    return line
