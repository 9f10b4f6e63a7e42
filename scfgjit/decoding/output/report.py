"""Writes the HTML page of `scfgjit draw`: for each line its derivation, k-best list and chart.

The page is one file with no scripts, and its pictures are inline SVG.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from scfgjit.decoding.engine import Decoded
from scfgjit.decoding.explain.explainer import Explainer
from scfgjit.results.canvas import escaped
from scfgjit.results.derivation import Explanation
from scfgjit.results.derivation_svg import derivation_svg
from scfgjit.results.heat_map import heat_map_svg
from scfgjit.results.translation import Translation

_HEAD = """<!DOCTYPE html>
<html><head><meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Translations</title>
<style>
body { font: 16px/1.5 sans-serif; color: #1c1c1c; background: #fff; margin: 1.5rem }
section { border-top: 1px solid #ccc; margin-top: 1.5rem; content-visibility: auto;
  contain-intrinsic-size: auto 1200px }
h2 { font-size: 1.1rem; margin-bottom: 0 } h3 { font-size: 1rem; margin-bottom: .25rem }
p { margin: .25rem 0; overflow-wrap: anywhere } small, .note { color: #6b6b6b }
.warning { color: #b3261e } .wide { overflow-x: auto }
.wide svg { display: block; max-width: max(100%, 1800px); height: auto }
table { border-collapse: collapse } tr:nth-child(even) { background: #f4f4f4 }
th, td { padding: .15rem .6rem; text-align: right; white-space: nowrap }
th { font-size: .8rem } .text { text-align: start; white-space: normal; min-width: 24rem }
</style></head><body>
<h1>Translations</h1>
"""
_MAX_FEATURE_COLUMNS = 12


def _kbest_table(translations: list[Translation], weights: Mapping[str, float]) -> Iterator[str]:
    """Yield a table of translations, with the weighted features that differ most among them."""
    names = dict.fromkeys(name for translation in translations for name in translation.features)
    columns = {
        name: [
            weights.get(name, 0.0) * translation.features.get(name, 0.0)
            for translation in translations
        ]
        for name in names
    }
    widest_range_first = sorted(columns, key=lambda name: min(columns[name]) - max(columns[name]))
    shown = widest_range_first[:_MAX_FEATURE_COLUMNS]
    yield '<div class="wide"><table><tr><th></th><th class="text">Text</th><th>Score</th>'
    yield "".join(f"<th>{escaped(name)}</th>" for name in shown) + "</tr>"
    for rank, translation in enumerate(translations):
        yield f'<tr><td>{rank + 1}</td><td class="text" dir="auto">{escaped(translation.text)}</td>'
        yield f"<td><b>{translation.score:.3f}</b></td>"
        # Adding 0.0 turns -0.0 into 0.0.
        yield "".join(f"<td>{columns[name][rank] + 0.0:.2f}</td>" for name in shown) + "</tr>"
    yield "</table></div>"


def chart_svg(explanation: Explanation, cells: np.ndarray) -> str:
    """Draw the work in each chart cell, and mark the cells that the derivation uses.

    A row of `cells` is a span's start and end, and its counts of edges and of pops.
    """
    used_spans = {node.span for node in explanation.derivation.walk()}
    return heat_map_svg(explanation.input_words, cells.tolist(), used_spans)


def _section(explainer: Explainer, number: int, decoded: Decoded) -> Iterator[str]:
    """Yield the HTML for one input line."""
    best = decoded.candidates[0]
    explanation = explainer.explanation(best)
    words = explanation.input_words
    id_suffix = "" if decoded.id is None else f", id {decoded.id}"
    yield f'<section id="line-{number}"><h2>Line {number}{escaped(id_suffix)}</h2>'
    yield f'<p dir="auto">{escaped(" ".join(words))}</p>'
    yield f'<p dir="auto"><b>{escaped(best.text)}</b></p>'
    yield from (f'<p class="warning">{escaped(text)}</p>' for text in decoded.notes.warnings)
    if words:
        yield f'<h3>Derivation</h3><div class="wide">{derivation_svg(explanation)}</div>'
        yield "<h3>The best translations <small>with their weighted features</small></h3>"
        yield from _kbest_table(
            list(map(explainer.translation, decoded.candidates)), explanation.weights
        )
    if words and decoded.cells is not None:
        picture = chart_svg(explanation, decoded.cells)
        yield f'<h3>Chart</h3><div class="wide">{picture}</div>'
    yield "</section>"


def html_report(explainer: Explainer, results: Iterable[Decoded]) -> Iterator[str]:
    """Yield the page in parts, each line's as soon as it has been decoded."""
    yield _HEAD
    for number, decoded in enumerate(results, 1):
        yield "\n".join(_section(explainer, number, decoded)) + "\n"
    yield "</body></html>\n"
