"""Drawing the chart as an SVG heat map of where the search worked, for `scfgjit draw --html`.

The chart is a triangle over the input words, in which a span is the diamond above its first and
last word. A span's work is its edges (rule applications found by parsing) plus its pops
(combinations scored with the language model). All lengths are in pixels.
"""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Sequence

from scfgjit.results.canvas import FAINT_COLOUR, TEXT_COLOUR, Canvas, text_width

_CELL_WIDTH = 26
_MARGIN = 16
_FONT_SIZE = 12
_COLD_RGB = (255, 244, 214)
_HOT_RGB = (165, 15, 21)
_LEGEND_STEPS = 5
_CAPTION = "edges and pops per span; the derivation's spans are outlined"


def _colour(heat: float) -> str:
    """Return the colour for a heat from 0 to 1, which is the square root of work / most work."""
    channels = (round(cold + heat * (hot - cold)) for cold, hot in zip(_COLD_RGB, _HOT_RGB))
    return "#" + "".join(f"{channel:02x}" for channel in channels)


def _draw_legend(canvas: Canvas, y: float, max_work: int) -> None:
    """Draw a row of colours with the work that each stands for, and the caption below it."""
    for step in range(_LEGEND_STEPS):
        x = _MARGIN + 76 * step
        heat = (step + 1) / _LEGEND_STEPS
        canvas.add("rect", x=x, y=y - 6, width=12, height=12, fill=_colour(heat))
        canvas.text(x + 16, y, f"{heat**2 * max_work:,.0f}", "start", font_size=_FONT_SIZE)
    canvas.text(_MARGIN, y + 20, _CAPTION, "start", font_size=_FONT_SIZE, fill=FAINT_COLOUR)


def heat_map_svg(
    words: Sequence[str], cells: Iterable[Sequence[int]], used_spans: set[tuple[int, int]]
) -> str:
    """Return the heat map as an SVG document, with an outline around each of `used_spans`.

    Each of `cells` is a start, an end, a number of edges and a number of pops. Cells with the same
    span are added up.
    """
    edges = collections.Counter[tuple[int, int]]()
    pops = collections.Counter[tuple[int, int]]()
    for start, end, edge_count, pop_count in cells:
        if start < end:
            edges[start, end] += edge_count
            pops[start, end] += pop_count
    max_work = max((edges[span] + pops[span] for span in edges), default=1)

    canvas = Canvas()
    half_cell = _CELL_WIDTH / 2
    # An SVG path from a cell's left corner over its top, right and bottom corners.
    diamond = "l{0} -{0} {0} {0} -{0} {0}z".format(_CELL_WIDTH // 2)
    base_y = _MARGIN + half_cell * (len(words) + 1)
    # The outlined spans come last, so that no neighbour paints over an outline.
    for span in sorted(edges, key=lambda span: (span in used_spans, span)):
        start, end = span
        x = _MARGIN + half_cell * (start + end - 1)
        y = base_y - half_cell * (end - start)
        canvas.add(
            "path",
            f"{' '.join(words[start:end])}: {edges[span]:,} edges, {pops[span]:,} pops",
            d=f"M{x:g} {y:g}{diamond}",
            fill=_colour(math.sqrt((edges[span] + pops[span]) / max_work)),
            stroke=TEXT_COLOUR if span in used_spans else "#fff",
            stroke_width=2 if span in used_spans else 1,
        )

    words_y = base_y + 6
    for position, word in enumerate(words):
        x = _MARGIN + _CELL_WIDTH * position + half_cell
        slant = f"rotate(60 {x} {words_y})"
        canvas.text(x, words_y, word, "start", font_size=_FONT_SIZE, transform=slant)
    longest_word = max((text_width(word, _FONT_SIZE) for word in words), default=0.0)

    legend_y = base_y + longest_word + 24
    _draw_legend(canvas, legend_y, max_work)
    chart_width = _CELL_WIDTH * len(words) + longest_word / 2
    width = max(chart_width, text_width(_CAPTION, _FONT_SIZE)) + 2 * _MARGIN
    return canvas.svg(width, legend_y + 20 + _MARGIN, "Where the search worked")
