"""The race: scfgjit against the peers on one model, with the same rules, in one run.

    python -m bench.race MODEL --source F -o DIR --moses EXE --moses2 EXE --cdec EXE

It writes race.json, race.md and race.png. `--plot` draws several such folders side by side.
"""

from __future__ import annotations

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path
from typing import Any

from bench import runners
from bench.curves import Point, levels
from bench.runners import Contestant

POP_LIMITS = (10, 30, 80, 200, 1000)
BEAMS = (10, 20, 40, 70, 120, 200, 350, 600, 1000, 1700, 3000, 5000, 10_000, 20_000, 50_000)
US = "scfgjit"
_SHORT_RUN = 1.5  # seconds; such a run, whoever's it is, counts as the best of three


def _contestants(options: argparse.Namespace, scratch: Path) -> list[Contestant]:
    compiled = scratch / "model.scfgjit"
    runners.scfgjit("compile", options.model, "-o", compiled)
    field = [runners.ours(compiled)]
    if options.moses or options.moses2:
        runners.scfgjit("export", compiled, "--to", "moses", "-o", scratch / "moses")
    if options.moses:
        for algorithm, name in ((3, "cube pruning"), (5, "incremental"), (6, "string-to-tree")):
            field.append(
                runners.moses(f"Moses {name}", options.moses, scratch / "moses", algorithm)
            )
    if options.moses2:
        # Moses2 refuses this section, and the race has no unknown words.
        config = (scratch / "moses" / "moses.ini").read_text()
        (scratch / "moses" / "2.ini").write_text(config.replace("[unknown-lhs]\nunknown-lhs\n", ""))
        field.append(runners.moses("Moses2", options.moses2, scratch / "moses", 3, "2.ini"))
    if options.cdec:
        runners.scfgjit("export", compiled, "--to", "cdec", "-o", scratch / "cdec")
        field.append(runners.cdec(options.cdec, scratch / "cdec"))
    return field


def _measure(contestant: Contestant, setting: int, sentences: list[str]) -> dict[str, Any]:
    command, first = contestant.command(setting), sentences[0].split()[0]
    timed = scored = runners.run(command, contestant.folder, first, sentences)
    if timed.decode_seconds < _SHORT_RUN:
        timed = min(
            timed, *(runners.run(command, contestant.folder, first, sentences) for _ in range(2))
        )
    if contestant.scoring_flags:
        scored = runners.run(
            [*command, *contestant.scoring_flags], contestant.folder, first, sentences
        )
    score = statistics.fmean(map(contestant.score, scored.lines))
    figures = {name: value for name, value in timed._asdict().items() if name != "lines"}
    return {"decoder": contestant.name, "setting": setting, "score": score, **figures}


def race(field: list[Contestant], sentences: list[str], give_up: float) -> list[dict[str, Any]]:
    """Runs are interleaved, so that a drift of the machine's speed hits all alike."""
    schedule = [
        (place / len(settings), order, setting)
        for order, contestant in enumerate(field)
        for settings in [BEAMS if contestant.name == US else POP_LIMITS]
        for place, setting in enumerate(settings)
    ]
    rows, out = [], set()
    for _, order, setting in sorted(schedule):
        if order in out:
            continue
        try:
            rows.append(row := _measure(field[order], setting, sentences))
        except (RuntimeError, ValueError, BrokenPipeError) as error:
            if field[order].name == US:
                raise
            print(f"{field[order].name} cannot run this model: {error}", file=sys.stderr)
            out.add(order)
            continue
        print(
            "{decoder} {setting}: {decode_seconds:.3f} s, {score:.4f}".format(**row),
            file=sys.stderr,
        )
        if row["decode_seconds"] > give_up:
            out.add(order)
    return rows


def _curves(rows: list[dict[str, Any]]) -> dict[str, list[Point]]:
    curves: dict[str, list[Point]] = {}
    for row in rows:
        point = Point(row["setting"], row["decode_seconds"], row["score"])
        curves.setdefault(row["decoder"], []).append(point)
    return curves


def report(rows: list[dict[str, Any]]) -> str:
    peers = _curves(rows)
    ours = peers.pop(US)
    lines = ["| Level | Mean score | Fastest peer | Its time | Ours | Ratio |", "|---" * 6 + "|"]
    for limit, score, peer, theirs, own in levels(peers, ours):
        outcome = "not reached | -" if own is None else f"{own:.3f} s | {theirs / own:.1f}"
        lines.append(f"| pop {limit} | {score:.4f} | {peer} | {theirs:.2f} s | {outcome} |")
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

    figure = Figure(figsize=(4.4 * len(races) + 0.6, 4.2), layout="constrained")
    styles: dict[str, dict[str, Any]] = {US: {"color": "black", "marker": "o", "linewidth": 2}}
    legend: dict[str, Any] = {}
    for axes, result in zip(figure.subplots(1, len(races), squeeze=False)[0], races):
        curves = _curves(result["rows"])
        for name, curve in curves.items():
            style = {
                "color": f"C{len(styles) - 1}",
                "marker": "s^vDx"[(len(styles) - 1) % 5],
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
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=2 * len(races))
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("model", nargs="?", type=Path)
    parser.add_argument(
        "--source", type=Path, help="sentences whose words all have a one-word rule"
    )
    parser.add_argument(
        "-o", "--output", type=Path, required=True, help="a folder; with --plot, a file"
    )
    for peer in ("moses", "moses2", "cdec"):
        parser.add_argument(f"--{peer}", type=lambda path: Path(path).absolute(), metavar="EXE")
    parser.add_argument(
        "--give-up", type=float, default=60, help="seconds: no wider setting follows"
    )
    parser.add_argument(
        "--plot", type=Path, nargs="+", metavar="DIR", help="only draw earlier races"
    )
    options = parser.parse_args()
    if options.plot:
        plot(
            [json.loads((folder / "race.json").read_text()) for folder in options.plot],
            options.output,
        )
        return
    if options.model is None or options.source is None:
        parser.error("give MODEL and --source")

    sentences = [line for line in options.source.read_text("utf-8").split("\n") if line.strip()]
    with tempfile.TemporaryDirectory() as scratch:
        rows = race(_contestants(options, Path(scratch)), sentences, options.give_up)
    model = options.model.resolve()
    result = {
        "name": (model if model.is_dir() else model.parent).name,
        "sentences": len(sentences),
        "rows": rows,
    }
    options.output.mkdir(parents=True, exist_ok=True)
    (options.output / "race.json").write_text(json.dumps(result, indent=1))
    (options.output / "race.md").write_text(report(rows))
    plot([result], options.output / "race.png")
    print(report(rows))


if __name__ == "__main__":
    main()
