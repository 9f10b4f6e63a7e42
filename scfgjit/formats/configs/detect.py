"""Reads a config of Moses, cdec or Joshua, telling by its content which tool it is for.

`read_config` collects the options as the user wrote them. `blueprint_of` turns those into a
*blueprint*, which says what files to load and how to score them.
"""

from __future__ import annotations

import re

from scfgjit.core.errors import file_error
from scfgjit.formats.configs.blueprint import Blueprint
from scfgjit.formats.configs.cdec import cdec_blueprint, parse_cdec_config
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.joshua import joshua_blueprint, parse_joshua_config
from scfgjit.formats.configs.lines import content_lines
from scfgjit.formats.configs.moses import moses_blueprint, parse_moses_config
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.model_file_kinds import Kind

CONFIG_NAMES = ("moses.ini", "cdec.ini", "joshua.config")  # looked for in a model's folder

# Each parser comes with a pattern for a line that is typical of its tool. They are tried in order,
# since Joshua's `feature_function =` would also match a cdec.ini.
_PARSERS = (
    (r"\[[\w-]+\]\s*(#.*)?$", parse_moses_config),
    (r"(formalism|grammar|weights|scfg_\w+)\s*=", parse_cdec_config),
    (r"feature_function\s*=\s*KLanguageModel", parse_cdec_config),
    (r"(?i)(tm|lm|feature[-_]?function)\s*=", parse_joshua_config),
)
_BLUEPRINT_MAKERS = {"moses": moses_blueprint, "cdec": cdec_blueprint, "joshua": joshua_blueprint}


def read_config(path: PathLike) -> Config:
    """Parse a config into its options, without checking them or opening the files they name."""
    lines = list(content_lines(path, Kind.CONFIG))
    for pattern, parse in _PARSERS:
        if any(re.match(pattern, line.text) for line in lines):
            return parse(lines)
    raise file_error(path, 1, f"this is neither a compiled model nor a {', '.join(CONFIG_NAMES)}")


def blueprint_of(config: Config) -> Blueprint:
    """Interpret a config as its tool would, and return the plan for loading its model."""
    return _BLUEPRINT_MAKERS[config.tool](config)
