"""The tables and the plot of races."""

from __future__ import annotations

import math
import statistics
from pathlib import Path
from typing import Any

from bench.race.curves import POP_LIMITS, Point, levels, rounding
from bench.race.runners import US


def curves_of(rows: list[dict[str, Any]]) -> dict[str, list[Point]]:
    curves: dict[str, list[Point]] = {}
    for row in rows:
        point = Point(row["setting"], row["decode_seconds"], row["score"])
        curves.setdefault(row["decoder"], []).append(point)
    return curves


def percentile(values: list[float], percent: int) -> float:
    """By nearest rank, so that it is a time that some sentence took."""
    return sorted(values)[math.ceil(len(values) * percent / 100) - 1]


def _tail(result: dict[str, Any]) -> str:
    times = [1000 * seconds for seconds in result["sentence_seconds"]]
    return (
        f"At our default beam, a sentence takes {statistics.fmean(times):.2f} ms on average, "
        f"{percentile(times, 99):.2f} ms at the 99th percentile and {max(times):.2f} ms at most: "
        f"{1000 * result['words'] / sum(times):,.0f} words a second."
    )


def report(result: dict[str, Any]) -> str:
    rows = result["rows"]
    peers = curves_of(rows)
    ours = peers.pop(US)
    lines = ["| Level | Mean score | Fastest peer | Its time | Ours | Ratio |", "|---" * 6 + "|"]
    for limit, score, peer, theirs, own in levels(peers, ours, rounding(result["sentences"])):
        outcome = "not reached | -" if own is None else f"{own:.3f} s | {theirs / own:.1f}"
        lines.append(f"| pop {limit} | {score:.4f} | {peer} | {theirs:.2f} s | {outcome} |")
    lines += ["", _tail(result)]
    ends = [f"{n} at {c[-1].setting}" for n, c in peers.items() if c[-1].setting < POP_LIMITS[-1]]
    if ends:
        lines += ["", f"Curves that end early, and so set no later level: {', '.join(ends)}."]
    lines += [
        "",
        "| Decoder | Setting | Mean score | Decoding | Load | Process | Peak |",
        "|---" * 7 + "|",
    ]
    template = (
        "| {decoder} | {setting} | {score:.4f} | {decode_seconds:.3f} s | {load_seconds:.2f} s "
        "| {wall_seconds:.2f} s | {peak_mb:.0f} MB |"
    )
    lines += [template.format(**row) for row in sorted(rows, key=lambda row: row["decoder"])]
    return "\n".join(lines) + "\n"


def plot(races: list[dict[str, Any]], path: Path) -> None:
    from matplotlib.figure import Figure

    columns = len(races) if len(races) < 4 else 2
    rows = math.ceil(len(races) / columns)
    figure = Figure(figsize=(4.4 * columns + 0.6, 3.7 * rows + 0.5), layout="constrained")
    styles: dict[str, dict[str, Any]] = {US: {"color": "black", "marker": "o", "linewidth": 2}}
    legend: dict[str, Any] = {}
    for place, result in enumerate(races, 1):
        axes = figure.add_subplot(rows, columns, place)
        curves = curves_of(result["rows"])
        for name, curve in curves.items():
            style = {
                "color": f"C{len(styles) - 1}",
                "marker": "s^vDx+"[(len(styles) - 1) % 6],
                "ls": "--",
            }
            times = [1000 * point.seconds / result["sentences"] for point in curve]
            axes.plot(
                times, [p.score for p in curve], label=name, ms=4, **styles.setdefault(name, style)
            )
        ours = curves.pop(US)
        for level in levels(curves, ours):
            axes.axhline(level.score, color="0.8", linewidth=0.8, zorder=0)
        axes.set(xscale="log", title=result["name"], xlabel="CPU milliseconds per sentence")
        axes.set_ylabel("mean model score")
        legend |= dict(zip(*reversed(axes.get_legend_handles_labels())))
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=2 * columns)
    figure.savefig(path, dpi=110)
