"""Which tool a config is for, by its content."""

from __future__ import annotations

import re

from scfgjit.core.errors import file_error
from scfgjit.formats.configs.blueprint import Blueprint, content_lines
from scfgjit.formats.configs.cdec import cdec_blueprint, cdec_config
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.joshua import joshua_blueprint, joshua_config
from scfgjit.formats.configs.moses import moses_blueprint, moses_config
from scfgjit.formats.configs.weights import overwritten_weights
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.io.model_file_kinds import Kind

CONFIG_NAMES = ("moses.ini", "cdec.ini", "joshua.config")

_PARSERS = (
    (r"\[[\w-]+\]\s*(#.*)?$", moses_config),
    (r"(formalism|grammar|weights|scfg_\w+)\s*=", cdec_config),
    (r"(?i)(tm|lm|feature[-_]?function)\s*=", joshua_config),
)
_READERS = {"moses": moses_blueprint, "cdec": cdec_blueprint, "joshua": joshua_blueprint}


def read_config(path: PathLike) -> Config:
    lines = list(content_lines(path, Kind.CONFIG))
    for sign, parser in _PARSERS:
        if any(re.match(sign, line.text) for line in lines):
            return parser(lines)
    raise file_error(path, 1, f"this is neither a compiled model nor a {', '.join(CONFIG_NAMES)}")


def blueprint_of(config: Config) -> Blueprint:
    blueprint = _READERS[config.tool](config)
    blueprint.recipe.weights.update(overwritten_weights(config.value("weight-overwrite")))
    return blueprint
