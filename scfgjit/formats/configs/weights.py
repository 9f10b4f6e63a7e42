"""Weights files: `name value`, `name=value`, or Moses' `Name= value value ...`."""

from __future__ import annotations

import re

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.blueprint import Line, NamedValues, content_lines
from scfgjit.formats.files import PathLike
from scfgjit.formats.rules import value_name

_WEIGHT = re.compile(r"([^\s=]+)(?:\s*=\s*|\s+)(\S.*)")


def weights_in(line: Line) -> NamedValues:
    if not (found := _WEIGHT.fullmatch(line.text)):
        raise line.fault(f"expected a feature's name and its weight, found {quoted(line.text)}")
    values = found[2].split(" #")[0].split()
    if len(values) > 1 and "=" not in line.text:
        raise line.fault(f"expected one weight for {quoted(found[1])}, found {quoted(found[2])}")
    return [
        (value_name("moses", found[1], position, len(values)), line.part(value).real())
        for position, value in enumerate(values)
    ]


def read_weights(path: PathLike, sum_repeats: bool = False) -> dict[str, float]:
    weights: dict[str, float] = {}
    for line in content_lines(path):
        for name, value in weights_in(line):
            weights[name] = value + (weights.get(name, 0.0) if sum_repeats else 0.0)
    return weights


def overwritten_weights(text: str) -> dict[str, float]:
    """Moses' form on one line: `LM0= 0.5 TM0= 0.2 0.1`."""
    parts = (part.strip() for part in re.split(r"\s(?=[^\s=]+=)", text))
    lines = (Line("-weight-overwrite", 1, part) for part in parts if part)
    return {name: value for line in lines for name, value in weights_in(line)}


def weights_text(weights: dict[str, float]) -> str:
    return "".join(f"{name} {value!r}\n" for name, value in weights.items())
