"""Translations as k-best lines and as JSON."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from scfgjit.core.recipe import Recipe
from scfgjit.decoder import Decoded
from scfgjit.translation import Translation

if TYPE_CHECKING:
    from scfgjit.bilingual.forced import Forced


def _number(value: float) -> str:
    return f"{value + 0.0:.7g}"


def _feature_field(features: dict[str, float], recipe: Recipe) -> str:
    if recipe.tool != "moses":
        return " ".join(f"{name}={_number(value)}" for name, value in sorted(features.items()))
    # Moses' tuners want every dense feature on every line, and none that they may not change.
    rest, fields = dict(features), []
    for group, names in recipe.groups.items():
        values = [_number(rest.pop(name, 0.0)) for name in names]
        if names and names[0] not in recipe.untuned:
            fields.append(f"{group}= {' '.join(values)}")
    fields += [f"{n}= {_number(v)}" for n, v in sorted(rest.items()) if n not in recipe.untuned]
    return " ".join(fields)


def nbest_lines(number: int, translations: Sequence[Translation], recipe: Recipe) -> str:
    return "".join(
        f"{number} ||| {t.text} ||| {_feature_field(t.features, recipe)} ||| {t.score + 0.0:.9g}\n"
        for t in translations
    )


def _fields(translation: Translation) -> dict[str, Any]:
    return {
        "text": translation.text,
        "score": translation.score,
        "features": translation.features,
        "derivation": translation.derivation.to_dict(),
        "alignment": translation.alignment,
    }


def json_line(number: int, decoded: Decoded, with_list: bool) -> str:
    fields = {
        "id": number,
        **_fields(decoded.translations[0]),
        "seconds": round(decoded.seconds, 6),
    }
    if with_list:
        fields["nbest"] = [_fields(translation) for translation in decoded.translations]
    return _as_line(fields)


def _derivations(forced: Forced) -> int:
    return int(min(forced.derivations, sys.float_info.max))


def forced_line(number: int, forced: Forced) -> str:
    if forced.best is None:
        return f"{number} |||  ||| -inf ||| -inf ||| 0\n"
    links = " ".join(f"{source}-{target}" for source, target in forced.best.alignment)
    sums = f"{forced.best.score + 0.0:.9g} ||| {forced.inside:.9g} ||| {_derivations(forced):.15g}"
    return f"{number} ||| {links} ||| {sums}\n"


def forced_json_line(number: int, forced: Forced) -> str:
    nothing: dict[str, Any] = {
        "text": forced.text,
        "score": None,
        "features": {},
        "derivation": None,
        "alignment": [],
    }
    return _as_line(
        {
            "id": number,
            **(nothing if forced.best is None else _fields(forced.best)),
            "seconds": round(forced.seconds, 6),
            "derivations": _derivations(forced),
            "inside": forced.inside,
            "exact": forced.is_exact,
        }
    )


def _as_line(fields: dict[str, Any]) -> str:
    # The encoder recurses twice per level of a derivation.
    sys.setrecursionlimit(max(sys.getrecursionlimit(), 10_000))
    line = json.dumps(fields, ensure_ascii=False)
    for separator in "\x85\u2028\u2029":  # which some readers take for the end of a line
        line = line.replace(separator, f"\\u{ord(separator):04x}")
    return line + "\n"
