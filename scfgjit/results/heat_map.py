"""The chart as a triangle over the words: a span is the cell above its first and last word."""

from __future__ import annotations

import collections
import math
from collections.abc import Iterable, Sequence

from scfgjit.results.canvas import FAINT, INK, Canvas, width_of

_CELL, _MARGIN, _SIZE = 26, 16, 12
_COLD, _HOT = (255, 244, 214), (165, 15, 21)
_STEPS = 5


def _colour(heat: float) -> str:
    return "#" + "".join(f"{round(a + heat * (b - a)):02x}" for a, b in zip(_COLD, _HOT))


def heat_map_svg(
    words: Sequence[str], cells: Iterable[Sequence[int]], used: set[tuple[int, int]]
) -> str:
    """`cells` has start, end, edges and pops. The spans in `used` get an outline."""
    edges, pops = collections.Counter[tuple[int, int]](), collections.Counter[tuple[int, int]]()
    for start, end, own_edges, own_pops in cells:
        if start < end:
            edges[start, end] += own_edges
            pops[start, end] += own_pops
    most = max((edges[span] + pops[span] for span in edges), default=1)
    canvas, half = Canvas(), _CELL / 2
    diamond = "l{0} -{0} {0} {0} -{0} {0}z".format(_CELL // 2)
    base = _MARGIN + half * (len(words) + 1)
    for start, end in sorted(edges, key=lambda span: (span in used, span)):
        span, y = (start, end), base - half * (end - start)
        canvas.add(
            "path",
            f"{' '.join(words[start:end])}: {edges[span]:,} edges, {pops[span]:,} pops",
            d=f"M{_MARGIN + half * (start + end - 1):g} {y:g}{diamond}",
            fill=_colour(math.sqrt((edges[span] + pops[span]) / most)),
            stroke=INK if span in used else "#fff",
            stroke_width=2 if span in used else 1,
        )
    for at, word in enumerate(words):
        x = _MARGIN + _CELL * at + half
        canvas.text(
            x, base + 6, word, "start", font_size=_SIZE, transform=f"rotate(60 {x} {base + 6})"
        )
    longest = max((width_of(word, _SIZE) for word in words), default=0.0)
    y = base + longest + 24
    for step in range(_STEPS):
        x, heat = _MARGIN + 76 * step, (step + 1) / _STEPS
        canvas.add("rect", x=x, y=y - 6, width=12, height=12, fill=_colour(heat))
        canvas.text(x + 16, y, f"{heat**2 * most:,.0f}", "start", font_size=_SIZE)
    legend = "edges and pops per span; the derivation's spans are outlined"
    canvas.text(_MARGIN, y + 20, legend, "start", font_size=_SIZE, fill=FAINT)
    width = max(_CELL * len(words) + longest / 2, width_of(legend, _SIZE)) + 2 * _MARGIN
    return canvas.svg(width, y + 20 + _MARGIN, "Where the search worked")
