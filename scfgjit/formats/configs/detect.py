"""Which tool a config is for, by its content."""

from __future__ import annotations

import re

from scfgjit.core.errors import fault
from scfgjit.formats.configs.blueprint import Blueprint, content_lines
from scfgjit.formats.configs.cdec import read_cdec
from scfgjit.formats.configs.joshua import read_joshua
from scfgjit.formats.configs.moses import read_moses
from scfgjit.formats.files import PathLike
from scfgjit.formats.kinds import Kind

CONFIG_NAMES = ("moses.ini", "cdec.ini", "joshua.config")

_READERS = (
    (r"\[[\w-]+\]\s*(#.*)?$", read_moses),
    (r"(formalism|grammar|weights|scfg_\w+)\s*=", read_cdec),
    (r"(?i)(tm|lm|feature[-_]?function)\s*=", read_joshua),
)


def read_config(path: PathLike) -> Blueprint:
    lines = list(content_lines(path, Kind.CONFIG))
    for sign, reader in _READERS:
        if any(re.match(sign, line.text) for line in lines):
            return reader(lines)
    raise fault(path, 1, f"this is neither a compiled model nor a {', '.join(CONFIG_NAMES)}")
