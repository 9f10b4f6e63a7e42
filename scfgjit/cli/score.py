"""`scfgjit score`: print the BLEU and chrF of translations, and test systems against each other."""

from __future__ import annotations

import argparse
import json
import logging
import os
from typing import Any

from scfgjit.cli.console import printable
from scfgjit.cli.options import non_negative_int
from scfgjit.core.errors import whole_number

_MAX_SAMPLES = 100_000  # sacrebleu holds all the samples of a bootstrap in memory.


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("hypothesis", metavar="HYP", help="the translations to score, one per line")
    add("references", nargs="+", metavar="REF", help="one or more files of reference translations")
    add(
        "--compare",
        action="append",
        default=[],
        metavar="F",
        help="another system's translations, to test against HYP for significance; may be repeated",
    )
    add(
        "--samples",
        type=non_negative_int,
        default=1000,
        metavar="N",
        help="how many samples the paired bootstrap of --compare draws (default: 1000)",
    )
    add(
        "--tokenize",
        choices=("none", "13a", "intl", "char", "zh"),
        default="none",
        help="sacrebleu's tokeniser for BLEU; give 13a for raw text (default: none)",
    )
    add("--json", action="store_true", help="print an object for each system")


def _format_metric(row: dict[str, Any], key: str, title: str) -> str:
    """Format one metric of a system's row, as in `BLEU 31.20 +-0.80 (p = 0.012)`."""
    text = f"{title} {row[key]:.2f}"
    if f"{key}_interval" in row:
        text += f" +-{row[f'{key}_interval']:.2f}"
    p_value = row.get(f"{key}_p")
    if p_value is not None:
        text += f" (p = {p_value:.3f})"
    return text


def run(options: argparse.Namespace) -> None:
    """Score each system, and print a line for it."""
    from scfgjit.evaluate.scores import score_and_warn
    from scfgjit.formats.io.files import read_parallel

    log = logging.getLogger("scfgjit")
    samples = whole_number("--samples", options.samples, 1, _MAX_SAMPLES)
    system_paths = [options.hypothesis, *options.compare]
    texts = read_parallel(*system_paths, *options.references)
    systems = list(zip(map(printable, system_paths), texts))
    references = texts[len(system_paths) :]
    rows = score_and_warn(systems, references, options.tokenize, samples)
    for path in system_paths:
        if any(os.path.samefile(path, reference) for reference in options.references):
            log.warning(f"{path} is also a reference, so it is scored against itself")
    if options.json:
        for row in rows:
            print(json.dumps(row))
        return
    log.info(f"signatures: BLEU {rows[0]['bleu_signature']}, chrF {rows[0]['chrf_signature']}")
    for row in rows:
        bleu = _format_metric(row, "bleu", "BLEU")
        chrf = _format_metric(row, "chrf", "chrF")
        print(f"{bleu}  {chrf}  {row['system']}")
