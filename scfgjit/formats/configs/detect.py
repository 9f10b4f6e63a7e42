"""Which tool a config is for, by its content."""

from __future__ import annotations

import re

from scfgjit.core.errors import fault
from scfgjit.formats.configs.blueprint import Blueprint, Line, content_lines
from scfgjit.formats.configs.cdec import read_cdec
from scfgjit.formats.configs.joshua import read_joshua
from scfgjit.formats.configs.moses import read_moses
from scfgjit.formats.text import PathLike

CONFIG_NAMES = ("moses.ini", "cdec.ini", "joshua.config")

_READERS = (
    (r"\[[\w-]+\]\s*(#.*)?$", read_moses),
    (r"(formalism|grammar|weights|scfg_\w+)\s*=", read_cdec),
    (r"(?i)(tm|lm|feature[-_]?function)\s*=", read_joshua),
)


def read_config(path: PathLike) -> Blueprint:
    lines: list[Line] = []
    for line in content_lines(path):
        if not lines and " ||| " in line.text:
            raise line.fault("this is a rule file, not a config; give it with --grammar")
        if not lines and line.text == "\\data\\":
            raise line.fault("this is a language model, not a config; give it with --lm")
        lines.append(line)
    for sign, reader in _READERS:
        if any(re.match(sign, line.text) for line in lines):
            return reader(lines)
    raise fault(path, 1, f"this is neither a compiled model nor a {', '.join(CONFIG_NAMES)}")
