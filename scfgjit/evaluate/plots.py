"""Draw the results of `scfgjit scope` and `scfgjit sweep` with Matplotlib.

Markers, dashes and hatching keep the plots legible when they are printed in grey.
"""

from __future__ import annotations

import itertools
import os
import warnings
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from scfgjit.core.errors import file_error
from scfgjit.evaluate.sweep import Row
from scfgjit.evaluate.sweep_report import hull
from scfgjit.formats.io.files import PathLike, atomic_write, require_writable

_FORMATS = ("png", "svg", "pdf")
_COLOURS = ("#000000", "#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#777777")
_MARKERS = "osD^vPX"
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def require_plot_path(path: PathLike) -> str:
    """Check that a plot can be written to the path, and return the format that its name gives."""
    file_format = os.path.splitext(path)[1][1:].lower()
    if file_format not in _FORMATS:
        raise file_error(path, None, f"a plot's name must end in .{', .'.join(_FORMATS)}")
    require_writable(path)
    return file_format


def _save(figure: Figure, path: PathLike) -> None:
    with atomic_write(path) as file, warnings.catch_warnings():
        # A model's name may be in a script that the font lacks.
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently")
        figure.savefig(file, format=require_plot_path(path), dpi=110)


def plot_profile(profile: dict[str, Any], path: PathLike) -> None:
    """Draw the result of `scope_profile` as two bar charts: rules by scope, and by rank.

    A rule's rank is its number of gaps. A rule of scope s can match n words in O(n^s) ways.
    """
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, measure in zip(figure.subplots(1, 2), ("scope", "rank")):
        values = list(profile["all"][f"by_{measure}"])
        for shift, kind, style in (
            (-0.2, "lexical", {"label": "lexical", "color": "#0072b2"}),
            (0.2, "nonlexical", {"label": "non-lexical", "color": "white", "hatch": "////"}),
        ):
            counts = [profile[kind][f"by_{measure}"].get(value, 0) for value in values]
            positions = [int(value) + shift for value in values]
            axes.bar(positions, counts, 0.4, edgecolor="black", **style)
        axes.set_xticks([int(value) for value in values])
        axes.set(xlabel=measure, ylabel="rules per sentence" if "sentences" in profile else "rules")
        axes.legend()
    _save(figure, path)


def plot_sweep(rows: Sequence[Row], sentence_count: int, path: PathLike) -> None:
    """Draw BLEU and model score against time, as in Figure 11 of Hopkins & Langmead (2010).

    Each model's line joins its hull: the settings that no other beats in both time and quality.
    Each row is a dict of one model's results under one search setting.
    """
    figure = Figure(figsize=(10, 4.8), layout="constrained")
    names = list(dict.fromkeys(row["model"] for row in rows))
    panels = figure.subplots(1, 2)
    for axes, (quality, title) in zip(panels, (("bleu", "BLEU"), ("score", "mean model score"))):
        styles = zip(*map(itertools.cycle, (_COLOURS, _MARKERS, _DASHES)))
        for name, (colour, marker, dashes) in zip(names, styles):
            points = hull([row for row in rows if row["model"] == name], quality)
            axes.plot(
                # The time axis is logarithmic, so no time may be 0.
                [max(1000 * row["seconds"] / sentence_count, 1e-3) for row in points],
                [row[quality] for row in points],
                color=colour,
                marker=marker,
                linestyle=dashes,
                markersize=4.5,
                markerfacecolor="white",
            )
        axes.set(xscale="log", xlabel="CPU milliseconds per sentence", ylabel=title)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.grid(color="0.9")
    labels = [name.replace("$", r"\$") for name in names]  # A bare $ would start a formula.
    figure.legend(
        panels[0].lines,
        labels,
        loc="outside upper center",
        ncols=min(len(names), 3),
        handlelength=4,
    )
    _save(figure, path)
