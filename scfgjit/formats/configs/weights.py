"""Reads and writes feature weights.

A line is `name value`, `name=value`, or Moses' `Name= value value ...`. The last form gives the
weights of `Name_0`, `Name_1` and so on, or of `Name` itself if it has only one value.
"""

from __future__ import annotations

import logging
import re

from scfgjit.core.errors import file_error, quoted
from scfgjit.formats.configs.blueprint import NamedValues
from scfgjit.formats.configs.lines import Line, content_lines
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.reader import value_name

_NAME_AND_VALUES = re.compile(r"([^\s=]+)(?:\s*=\s*|\s+)(\S.*)")


def parse_weight_line(line: Line, placeholder: str | None = None) -> NamedValues:
    """Return the line's (name, weight) pairs, leaving out any weight written as `placeholder`."""
    match = _NAME_AND_VALUES.fullmatch(line.text)
    if not match:
        raise line.fault(f"expected a feature's name and its weight, found {quoted(line.text)}")
    name, rest = match.groups()
    values = rest.split(" #")[0].split()
    if len(values) > 1 and "=" not in line.text:
        raise line.fault(f"expected one weight for {quoted(name)}, found {quoted(rest)}")
    return [
        (value_name("moses", name, position, len(values)), line.with_text(value).as_float())
        for position, value in enumerate(values)
        if value != placeholder
    ]


def weight_lines(path: PathLike) -> list[Line]:
    """Return the lines of a weights file, without comments."""
    lines = list(content_lines(path))
    if not lines:  # This is no error, because tuners start from an empty file.
        logging.getLogger("scfgjit").warning(file_error(path, None, "the weights file is empty"))
    return lines


def read_weights(path: PathLike) -> dict[str, float]:
    """Read a weights file. If a name is repeated, its last weight counts."""
    weights: dict[str, float] = {}
    for line in weight_lines(path):
        for name, value in parse_weight_line(line):
            weights[name] = value + 0.0  # The sum turns -0.0 into 0.0, which prints better.
    return weights


def _split_by_name(line: Line) -> list[Line]:
    """Split the value of `weight-overwrite` into one line for each name."""
    if "=" in line.text:
        parts = re.split(r"\s(?=[^\s=]+=)", line.text)  # before each `Name=`
    else:
        parts = re.findall(r"\S+\s*\S*", line.text)  # two words at a time
    return [line.with_text(part) for part in parts if part.strip()]


def parse_weight_overwrite(line: Line) -> dict[str, float]:
    """Return the weights that the option `weight-overwrite` sets.

    Joshua writes them as `lm_0 0.5 tm_pt_0 1`. Moses writes `LM0= 0.5 TM0= x 0.1`, where `x`
    leaves a weight as it is.
    """
    weights: dict[str, float] = {}
    for part in _split_by_name(line):
        weights.update(parse_weight_line(part, placeholder="x"))
    return weights


def weights_text(weights: dict[str, float]) -> str:
    """Return the text of a weights file that `read_weights` reads back exactly."""
    return "".join(f"{name} {value!r}\n" for name, value in weights.items())
