"""Opening a model of any kind, with the user's settings."""

from __future__ import annotations

import dataclasses
import logging
import math
import numbers
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error, quoted, whole_number
from scfgjit.core.recipe import DEFAULT_UNARY_CHAIN, GLUES, MAX_UNARY_CHAIN, METRICS, TOOLS, Limits
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.engine import InputOptions
from scfgjit.formats.archive import is_archive
from scfgjit.formats.io.files import PathLike, other_encoding
from scfgjit.jobs import kernels
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file, open_model
from scfgjit.search.searcher import OutputOptions, SearchSettings
from scfgjit.text.glossary import read_glossary

if TYPE_CHECKING:
    from scfgjit.formats.configs.config import Config
    from scfgjit.model.spill import Spill

COMPILED_NAME = "model.scfgjit"  # in a model folder

Paths = PathLike | Sequence[PathLike]
Weights = PathLike | Mapping[str, float]

_log = logging.getLogger("scfgjit")


def demo_folder() -> Path:
    """The wheel has `data/` inside the package; a checkout has it beside."""
    package = Path(__file__).parent.parent
    return (package if (package / "data").is_dir() else package.parent) / "data" / "demo"


def _require_path(name: str, path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        raise ScfgjitError(f"{name} takes the path of a file, not {type(path).__name__}")
    text = os.fsdecode(path)
    if ("\n" in text or "\0" in text or " ||| " in text) and not os.path.exists(text):
        raise ScfgjitError(f"{name} takes the path of a file, not its text: {quoted(text)}")


def _listed(paths: Paths) -> list[PathLike]:
    return (
        list(paths)
        if isinstance(paths, Iterable) and not isinstance(paths, str | bytes)
        else [paths]
    )


def _weights(given: Weights | None) -> dict[str, float]:
    from scfgjit.formats.configs.weights import read_weights

    if not isinstance(given, Mapping):
        return {} if given is None else read_weights(given)
    for name, value in given.items():
        if not isinstance(name, str):
            raise ScfgjitError(f"a weight's name must be a string, not {name!r}")
        if not (isinstance(value, numbers.Real) and abs(float(value)) < 1e15):
            raise ScfgjitError(f"the weight of {name} must be a finite number, not {value!r}")
    return {name: float(value) for name, value in given.items()}


def _file_in(folder: PathLike) -> str:
    from scfgjit.formats.configs.detect import CONFIG_NAMES

    names = (COMPILED_NAME, *CONFIG_NAMES)
    for name in names:
        if os.path.exists(path := os.path.join(folder, name)):
            return path
    raise file_error(folder, None, f"the folder has none of {', '.join(names)}")


@dataclasses.dataclass(frozen=True)
class ModelRequest:
    """Which model to open and how to adjust it. None keeps the model's own setting."""

    model: PathLike | None = None
    grammar: Paths = ()
    lm: Paths = ()
    weights: Weights | None = None
    format: str | None = None
    goal: str | None = None
    max_span: int | None = None
    table_limit: int | None = None
    max_scope: int | None = None
    glue: str | None = None
    ban_negative_unary: bool | None = None

    def __post_init__(self) -> None:
        for name in ("grammar", "lm"):
            object.__setattr__(self, name, _listed(getattr(self, name)))
            for path in getattr(self, name):
                _require_path(name, path)
        if self.model is not None:
            _require_path("model", self.model)
        if not isinstance(self.weights, Mapping | None):
            _require_path("weights", self.weights)
        if not isinstance(self.goal, str | None):
            raise ScfgjitError(f"goal must be a label, not {self.goal!r}")
        for name in ("max_span", "table_limit", "max_scope"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        for name, choices in (("glue", GLUES), ("format", TOOLS)):
            if getattr(self, name) not in (None, *choices):
                raise ScfgjitError(f"{name} must be one of {', '.join(choices)}")
        if self.model is not None and (self.grammar or self.lm or self.format or self.goal):
            raise ScfgjitError("give either a model or loose files (grammar, lm, format, goal)")

    def limits(self, own: Limits) -> Limits:
        given = {field.name: getattr(self, field.name) for field in dataclasses.fields(Limits)}
        return dataclasses.replace(own, **{k: v for k, v in given.items() if v is not None})

    def given_weights(self) -> dict[str, float]:
        return _weights(self.weights)

    def _path(self) -> PathLike | None:
        is_folder = self.model is not None and os.path.isdir(self.model)
        return _file_in(self.model or "") if is_folder else self.model

    def config(self) -> Config | None:
        """If the model is a peer's config."""
        if (path := self._path()) is None or is_archive(path):
            return None
        from scfgjit.formats.configs.detect import read_config

        return read_config(path)

    def open(
        self, quiet: bool = False, config: Config | None = None, spill: Spill | None = None
    ) -> Model:
        """A `config` that has been read already stands for the model. `spill` is for compiling."""
        weights, config = self.given_weights(), config or self.config()
        if config is None and (path := self._path()) is not None:
            model = open_model(path, check_all=spill is not None)
            with blaming_model_file(path), np.errstate(all="ignore"):
                model = model.adjusted(weights, self.limits(model.recipe.limits))
        else:
            model = self._read(config, weights, spill)
        if not quiet:
            self._report(model, weights)
        return model

    def _read(self, config: Config | None, weights: dict[str, float], spill: Spill | None) -> Model:
        from scfgjit.formats.configs.detect import blueprint_of
        from scfgjit.formats.configs.loose import loose_blueprint, penalise_passing_through
        from scfgjit.model.assembly import assemble

        kernels.expect_kernels(kernels.BUILDING)
        grammars, lms = _listed(self.grammar), _listed(self.lm)
        has_no_weights = bool(self.grammar) and self.weights is None
        if config is not None:
            blueprint = blueprint_of(config)
            blueprint.recipe.weights.update(weights)
        else:
            if not grammars:
                demo = demo_folder()
                grammars, lms = [demo / "grammar"], lms or [demo / "lm.arpa"]
                weights = _weights(demo / "weights") | weights
            blueprint = loose_blueprint(grammars, lms, weights, self.format)
            if has_no_weights:
                penalise_passing_through(blueprint)
            blueprint.recipe.goal = self.goal or blueprint.recipe.goal
            blueprint.goal_is_given = self.goal is not None
            if self.glue == "none":  # the grammar itself must reach over the whole sentence
                for _, table in blueprint.rule_files:
                    table.max_span = 0
        blueprint.recipe.limits = self.limits(blueprint.recipe.limits)
        return assemble(blueprint, has_no_weights, spill)

    def _report(self, model: Model, weights: dict[str, float]) -> None:
        if self.grammar and self.weights is None:
            _log.warning("no weights were given, so the rules' features and the LM weigh 1")
        if weights and (unused := sorted(weights.keys() - set(model.feature_names()))):
            _log.warning(
                f"the model has no feature for {len(unused)} weights: {' '.join(unused[:5])}"
            )
        if self.glue is not None and model.recipe.has_own_glue() and self.glue != "none":
            _log.warning(f"the model brings its own glue rules, so {self.glue} glue is not used")
        if dropped := model.rules_beyond_scope():
            scope = model.recipe.limits.max_scope
            _log.warning(f"dropped {dropped} rule{'s' * (dropped > 1)} of scope above {scope}")


def search_settings(
    beam: int | None = None,
    threshold: float | None = None,
    max_unary_chain: int | None = None,
    time_limit: float | None = None,
) -> SearchSettings:
    for name, value in (("threshold", threshold), ("time_limit", time_limit)):
        if not (
            value is None or (isinstance(value, numbers.Real) and 0 <= float(value) < math.inf)
        ):
            raise ScfgjitError(f"{name} must be a number of at least 0, not {value!r}")
    chain = DEFAULT_UNARY_CHAIN if max_unary_chain is None else max_unary_chain
    return SearchSettings(
        None if beam is None else whole_number("beam", beam),
        threshold,
        whole_number("max_unary_chain", chain, 0, MAX_UNARY_CHAIN),
        min(float(time_limit or 0), threading.TIMEOUT_MAX),
    )


def input_options_for(glossary: PathLike | Mapping[str, str] | None, markup: bool) -> InputOptions:
    if not isinstance(glossary, Mapping | None):
        _require_path("glossary", glossary)
    if not isinstance(glossary, Mapping):
        return InputOptions(markup, {} if glossary is None else read_glossary(glossary), "")
    if not all(isinstance(text, str) for entry in glossary.items() for text in entry):
        raise ScfgjitError("a glossary maps strings to strings")
    return InputOptions(markup, dict(glossary), "")


def mbr_metric(mbr: bool | str | None, model: Model) -> str:
    """True is the one that the model was tuned for."""
    if mbr and mbr not in (True, *METRICS):
        raise ScfgjitError(f"mbr must be True or one of {', '.join(METRICS)}, not {mbr!r}")
    return mbr if isinstance(mbr, str) else model.recipe.metric * bool(mbr)


def load(
    model: PathLike | None = None,
    *,
    grammar: Paths = (),
    lm: Paths = (),
    weights: Weights | None = None,
    format: str | None = None,
    goal: str | None = None,
    beam: int | None = None,
    max_span: int | None = None,
    table_limit: int | None = None,
    max_scope: int | None = None,
    glue: str | None = None,
    max_unary_chain: int | None = None,
    ban_negative_unary: bool | None = None,
    glossary: PathLike | Mapping[str, str] | None = None,
    markup: bool = True,
    time_limit: float | None = None,
    encoding: str | None = None,
    mbr: bool | str = False,
    confidences: bool = False,
) -> Decoder:
    """Open a model folder, a compiled model, a peer's config, loose files, or else the demo.

    Each argument means what the option of the same name means to `scfgjit decode`; None keeps
    the default. `weights` and `glossary` may also be mappings, and `mbr` a metric.
    Bad input raises `ScfgjitError`.
    """
    settings = search_settings(beam, None, max_unary_chain, time_limit)
    request = ModelRequest(
        model, grammar or (), lm or (), weights, format, goal,
        max_span, table_limit, max_scope, glue, ban_negative_unary,
    )  # fmt: skip
    kernels.expect_kernels(kernels.SEARCHING + kernels.BEST)
    kernels.allow_helpers()
    with other_encoding(encoding):
        reading = input_options_for(glossary, markup)
        opened = request.open()
    ask = OutputOptions(mbr=mbr_metric(mbr, opened), with_confidences=bool(confidences or mbr))
    return Decoder(opened, settings, reading, ask)
