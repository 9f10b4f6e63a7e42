"""Write the results of a race as Markdown tables, and plot them.

A `race` here is the content of race.json, which `__main__.py` puts together. A *level* is a mean
model score that the decoders are timed to reach; see `curves.py`.
"""

from __future__ import annotations

import math
import statistics
from pathlib import Path
from typing import Any

from bench.race.contestants import OUR_NAME
from bench.race.curves import POP_LIMITS, find_levels, score_tolerance
from bench.race.rounds import curves_by_decoder

_PEER_MARKERS = "s^vDx+"
_RUN_ROW = (
    "| {decoder} | {setting} | {score:.4f} | {decode_seconds:.3f} s | {load_seconds:.2f} s "
    "| {wall_seconds:.2f} s | {peak_mb:.0f} MB |"
)


def percentile(values: list[float], percent: int) -> float:
    """Return a percentile by nearest rank, so that it is always one of the values."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def _sentence_times_summary(race: dict[str, Any]) -> str:
    times = [1000 * seconds for seconds in race["sentence_seconds"]]
    return (
        f"At our default beam, a sentence takes {statistics.fmean(times):.2f} ms on average, "
        f"{percentile(times, 99):.2f} ms at the 99th percentile and {max(times):.2f} ms at most: "
        f"{1000 * race['words'] / sum(times):,.0f} words a second."
    )


def markdown_report(race: dict[str, Any]) -> str:
    """Return a table of the speed ratio at each level, and then a table of every run."""
    peer_curves = curves_by_decoder(race["rows"])
    our_curve = peer_curves.pop(OUR_NAME)
    lines = ["| Level | Mean score | Fastest peer | Its time | Ours | Ratio |", "|---" * 6 + "|"]
    for level in find_levels(peer_curves, our_curve, score_tolerance(race["sentences"])):
        if level.our_seconds is None:
            our_cells = "not reached | -"
        else:
            our_cells = f"{level.our_seconds:.3f} s | {level.peer_seconds / level.our_seconds:.1f}"
        peer_cells = f"{level.peer} | {level.peer_seconds:.2f} s"
        lines.append(f"| pop {level.pop_limit} | {level.score:.4f} | {peer_cells} | {our_cells} |")
    lines += ["", _sentence_times_summary(race)]

    early_ends = [
        f"{name} at {curve[-1].setting}"
        for name, curve in peer_curves.items()
        if curve[-1].setting < POP_LIMITS[-1]
    ]
    if early_ends:
        lines += ["", f"Curves that end early, and so set no later level: {', '.join(early_ends)}."]

    lines += ["", "| Decoder | Setting | Mean score | Decoding | Load | Process | Peak |"]
    lines.append("|---" * 7 + "|")
    for row in sorted(race["rows"], key=lambda row: row["decoder"]):
        lines.append(_RUN_ROW.format(**row))
    return "\n".join(lines) + "\n"


def plot_races(races: list[dict[str, Any]], path: Path) -> None:
    """Draw model score against time, with a panel for each race and a grey line at each level."""
    from matplotlib.figure import Figure

    columns = len(races) if len(races) < 4 else 2
    rows = math.ceil(len(races) / columns)
    figure = Figure(figsize=(4.4 * columns + 0.6, 3.7 * rows + 0.5), layout="constrained")
    # A decoder keeps its style from panel to panel.
    styles: dict[str, dict[str, Any]] = {
        OUR_NAME: {"color": "black", "marker": "o", "linewidth": 2}
    }
    legend_lines: dict[str, Any] = {}
    for panel, race in enumerate(races, 1):
        axes = figure.add_subplot(rows, columns, panel)
        curves = curves_by_decoder(race["rows"])
        for name, curve in curves.items():
            if name not in styles:
                peer_number = len(styles) - 1
                marker = _PEER_MARKERS[peer_number % len(_PEER_MARKERS)]
                styles[name] = {"color": f"C{peer_number}", "marker": marker, "linestyle": "--"}
            times = [1000 * point.seconds / race["sentences"] for point in curve]
            scores = [point.score for point in curve]
            (legend_lines[name],) = axes.plot(times, scores, markersize=4, **styles[name])
        our_curve = curves.pop(OUR_NAME)
        for level in find_levels(curves, our_curve):
            axes.axhline(level.score, color="0.8", linewidth=0.8, zorder=0)
        axes.set(xscale="log", title=race["name"], xlabel="CPU milliseconds per sentence")
        axes.set_ylabel("mean model score")
    figure.legend(
        legend_lines.values(), legend_lines.keys(), loc="outside upper center", ncols=2 * columns
    )
    figure.savefig(path, dpi=110)
