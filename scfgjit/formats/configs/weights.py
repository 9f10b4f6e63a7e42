"""Weights files: `name value`, `name=value`, or Moses' `Name= value value ...`."""

from __future__ import annotations

import logging
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.configs.blueprint import Line, NamedValues, content_lines
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.reader import value_name

_WEIGHT = re.compile(r"([^\s=]+)(?:\s*=\s*|\s+)(\S.*)")


def weights_in(line: Line, skip: str | None = None) -> NamedValues:
    if not (found := _WEIGHT.fullmatch(line.text)):
        raise line.fault(f"expected a feature's name and its weight, found {quoted(line.text)}")
    values = found[2].split(" #")[0].split()
    if len(values) > 1 and "=" not in line.text:
        raise line.fault(f"expected one weight for {quoted(found[1])}, found {quoted(found[2])}")
    return [
        (value_name("moses", found[1], position, len(values)), line.part(value).real())
        for position, value in enumerate(values)
        if value != skip
    ]


def read_weights(path: PathLike, sum_repeats: bool = False) -> dict[str, float]:
    weights: dict[str, float] = {}
    for line in content_lines(path):
        for name, value in weights_in(line):
            weights[name] = value + (weights.get(name, 0.0) if sum_repeats else 0.0)
    if not weights:  # no error: tuners start from one
        logging.getLogger("scfgjit").warning(file_error(path, None, "the weights file is empty"))
    return weights


def overwritten_weights(line: Line) -> dict[str, float]:
    """Joshua's `lm_0 0.5 tm_pt_0 1`, or Moses' `LM0= 0.5 TM0= x 0.1`, where x keeps a weight."""
    if "=" in line.text:
        parts = re.split(r"\s(?=[^\s=]+=)", line.text)
    else:
        parts = re.findall(r"\S+\s*\S*", line.text)
    return dict(pair for part in parts if part.strip() for pair in weights_in(line.part(part), "x"))


def weights_text(weights: dict[str, float]) -> str:
    return "".join(f"{name} {value!r}\n" for name, value in weights.items())
