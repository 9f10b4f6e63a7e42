"""`scfgjit score`"""

from __future__ import annotations

import argparse
import json
import logging
import os
from typing import Any

from scfgjit.cli.console import printable
from scfgjit.cli.options import count
from scfgjit.core.errors import whole_number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("hypothesis", metavar="HYP", help="translations, one per line")
    add("references", nargs="+", metavar="REF")
    add(
        "--compare",
        action="append",
        default=[],
        metavar="F",
        help="test another system against HYP; repeats",
    )
    add("--samples", type=count, default=1000, metavar="N", help="of the paired bootstrap (1000)")
    add(
        "--tokenize",
        choices=("none", "13a", "intl", "char", "zh"),
        default="none",
        help="for BLEU (none)",
    )
    add("--json", action="store_true", help="print one object per system")


def _figure(row: dict[str, Any], key: str, name: str) -> str:
    text = f"{name} {row[key]:.2f}"
    if f"{key}_interval" in row:
        text += f" +-{row[f'{key}_interval']:.2f}"
    return text if row.get(f"{key}_p") is None else f"{text} (p = {row[f'{key}_p']:.3f})"


def run(options: argparse.Namespace) -> None:
    from scfgjit.evaluate.scores import scored
    from scfgjit.formats.io.files import read_parallel

    samples = whole_number("--samples", options.samples, 1, 100_000)
    names = [options.hypothesis, *options.compare]
    texts = read_parallel(*names, *options.references)
    systems, references = list(zip(map(printable, names), texts)), texts[len(names) :]
    rows, log = scored(systems, references, options.tokenize, samples), logging.getLogger("scfgjit")
    for name in names:
        if any(os.path.samefile(name, path) for path in options.references):
            log.warning(f"{name} is also a reference, so it is scored against itself")
    if not options.json:
        log.info(f"signatures: BLEU {rows[0]['bleu_signature']}, chrF {rows[0]['chrf_signature']}")
    for row in rows:
        figures = f"{_figure(row, 'bleu', 'BLEU')}  {_figure(row, 'chrf', 'chrF')}"
        print(json.dumps(row) if options.json else f"{figures}  {row['system']}")
