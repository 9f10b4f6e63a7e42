"""`scfgjit.load`: opens a model of any kind, and checks the user's options for decoding with it.

A model is a compiled file, a folder that `train` wrote, a config of Moses, cdec or Joshua (a
*peer*), loose grammar and LM files, or the demo. `ModelRequest` opens any of these. The commands
use that class and this module's option checkers directly; `load` combines them into a `Decoder`.

The readers of configs and rule files are imported where they are needed, because they would slow
the start of decoding with a compiled model.
"""

from __future__ import annotations

import dataclasses
import logging
import math
import numbers
import os
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error, whole_number
from scfgjit.core.recipe import (
    DEFAULT_UNARY_CHAIN,
    GLUES,
    MAX_UNARY_CHAIN,
    METRICS,
    NEURAL_FEATURES,
    TOOLS,
    Limits,
)
from scfgjit.decoding.argument_checks import Paths, as_path_list, checked_weights, require_path
from scfgjit.decoding.decoder import Decoder
from scfgjit.decoding.engine import InputOptions
from scfgjit.decoding.learning import warn_of_unused_pairs
from scfgjit.decoding.user_functions import UserFunction
from scfgjit.formats.archive import is_archive
from scfgjit.formats.io.files import PathLike, using_encoding
from scfgjit.formats.model_folder import COMPILED_NAME
from scfgjit.jobs import kernels
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file, open_model
from scfgjit.search.options import OutputOptions, SearchSettings
from scfgjit.text.glossary import read_glossary

if TYPE_CHECKING:
    from scfgjit.formats.configs.config import Config
    from scfgjit.model.spill import Spill
    from scfgjit.results.translation import Translation

Weights = PathLike | Mapping[str, float]

_GOALS_SHOWN = 50  # in the message for a goal label that the model lacks

_log = logging.getLogger("scfgjit")


def demo_folder() -> Path:
    """Return the folder of the demo model: inside the package in a wheel, or else beside it."""
    package = Path(__file__).parent.parent
    return (package if (package / "data").is_dir() else package.parent) / "data" / "demo"


def _load_weights(weights: Weights | None) -> dict[str, float]:
    """Return the weights of a mapping or of a file."""
    if weights is None:
        return {}
    if isinstance(weights, Mapping):
        return checked_weights(weights)
    from scfgjit.formats.configs.weights import read_weights  # slow, and seldom needed

    return read_weights(weights)


def _model_file_in(folder: PathLike) -> str:
    """Return the path of a folder's compiled model, or else of a peer's config in it."""
    if os.path.exists(path := os.path.join(folder, COMPILED_NAME)):
        return path
    from scfgjit.formats.configs.detect import CONFIG_NAMES  # slow; a compiled model needs none

    for name in CONFIG_NAMES:
        if os.path.exists(path := os.path.join(folder, name)):
            return path
    names = ", ".join([COMPILED_NAME, *CONFIG_NAMES])
    raise file_error(folder, None, f"the folder has none of {names}")


@dataclasses.dataclass(frozen=True)
class ModelRequest:
    """Which model to open and how to adjust it. None keeps the model's setting.

    Most fields are the arguments of `load` with the same names. Making a request checks them.
    """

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
    neural: bool = True
    has_rescorers: bool = False  # If so, a weight may be for a feature that the model lacks.

    def __post_init__(self) -> None:
        for name in ("grammar", "lm"):
            object.__setattr__(self, name, as_path_list(getattr(self, name)))
            for path in getattr(self, name):
                require_path(name, path)
        if self.model is not None:
            require_path("model", self.model)
        if not isinstance(self.weights, Mapping | None):
            require_path("weights", self.weights)
        if not isinstance(self.goal, str | None) or self.goal == "":
            raise ScfgjitError(f"goal must be a label, not {self.goal!r}")
        for name in ("max_span", "table_limit", "max_scope"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole_number(name, getattr(self, name)))
        for name, choices in (("glue", GLUES), ("format", TOOLS)):
            if getattr(self, name) not in (None, *choices):
                raise ScfgjitError(f"{name} must be one of {', '.join(choices)}")
        if self.model is not None and (self.grammar or self.lm or self.format):
            raise ScfgjitError("give either a model or loose files (grammar, lm, format)")

    def limits(self, model_limits: Limits) -> Limits:
        """Return a model's limits, overridden by those that this request sets."""
        requested = {field.name: getattr(self, field.name) for field in dataclasses.fields(Limits)}
        overrides = {name: value for name, value in requested.items() if value is not None}
        return dataclasses.replace(model_limits, **overrides)

    def given_weights(self) -> dict[str, float]:
        """Return the weights that override the model's, reading their file if there is one."""
        return _load_weights(self.weights)

    def _model_file(self) -> PathLike | None:
        """Return the path of the compiled model or config; None for loose files or the demo."""
        if self.model is not None and os.path.isdir(self.model):
            return _model_file_in(self.model)
        return self.model

    def config(self) -> Config | None:
        """Read the model's config if it is a peer's. Return None for any other kind of model."""
        path = self._model_file()
        if path is None or is_archive(path):
            return None
        from scfgjit.formats.configs.detect import read_config  # slow; a compiled model needs none

        return read_config(path)

    def open(
        self, quiet: bool = False, config: Config | None = None, spill: Spill | None = None
    ) -> Model:
        """Open or build the model, with the request's weights and limits.

        `quiet` drops the warnings about the request. `config` saves reading that file again.
        A caller that compiles the model passes a `spill`, which keeps large arrays on disk; a
        compiled model is then checked in full.
        """
        weights = self.given_weights()
        config = config or self.config()
        if config is None and (path := self._model_file()) is not None:
            model = open_model(path, check_all=spill is not None)
            model = model if self.neural else model.without_network()
            with blaming_model_file(path), np.errstate(all="ignore"):
                model = model.with_weights_and_limits(weights, self.limits(model.recipe.limits))
        else:
            model = self._build(config, weights, spill)
        if self.model is not None and self.goal:
            model = _with_goal(model, self.goal, self.glue)
        if not quiet:
            self._log_warnings(model, weights)
        return model

    def _build(
        self, config: Config | None, weights: dict[str, float], spill: Spill | None
    ) -> Model:
        """Build the model from text: a peer's config, loose files or the demo's files."""
        # These are slow to import, and a compiled model needs none of them.
        from scfgjit.formats.configs.detect import blueprint_of
        from scfgjit.formats.configs.loose import loose_blueprint, penalise_passing_through
        from scfgjit.model.assembly import assemble

        kernels.expect_kernels(kernels.BUILDING)
        grammars, lms = as_path_list(self.grammar), as_path_list(self.lm)
        has_no_weights = bool(self.grammar) and self.weights is None
        # A blueprint lists the files to read, and its recipe holds the model's settings.
        if config is not None:
            blueprint = blueprint_of(config)
            blueprint.recipe.weights.update(weights)
        else:
            if not grammars:
                demo = demo_folder()
                grammars = [demo / "grammar"]
                lms = lms or [demo / "lm.arpa"]
                weights = _load_weights(demo / "weights") | weights
            blueprint = loose_blueprint(grammars, lms, weights, self.format)
            if has_no_weights:
                penalise_passing_through(blueprint)
            blueprint.recipe.goal_label = self.goal or blueprint.recipe.goal_label
            blueprint.goal_is_given = self.goal is not None
            if self.glue == "none":  # the grammar itself must reach over the whole sentence
                for _, table in blueprint.rule_files:
                    table.max_span = 0  # no limit
        blueprint.recipe.limits = self.limits(blueprint.recipe.limits)
        return assemble(blueprint, has_no_weights, spill)

    def _log_warnings(self, model: Model, weights: dict[str, float]) -> None:
        """Warn where the request may not have had the effect that the user expects."""
        warn_of_unused_pairs(model)
        if self.grammar and self.weights is None:
            _log.warning("no weights were given, so the rules' features and the LM weigh 1")
        if weights and not self.has_rescorers:
            left_out = () if self.neural else NEURAL_FEATURES
            warn_of_unused_weights(weights, [*model.feature_names(), *left_out])
        if self.glue is not None and model.recipe.has_glue_grammar() and self.glue != "none":
            _log.warning(f"the model brings its own glue rules, so {self.glue} glue is not used")
        if dropped := model.rules_beyond_scope():
            scope = model.recipe.limits.max_scope
            noun = "rule" if dropped == 1 else "rules"
            _log.warning(f"dropped {dropped} {noun} of scope above {scope}")


def warn_of_unused_weights(weights: Mapping[str, float], features: Iterable[str]) -> None:
    """Warn of the given weights that are for none of these features."""
    if unused := sorted(weights.keys() - features):
        _log.warning(f"the model has no feature for {len(unused)} weights: {' '.join(unused[:5])}")


def _with_goal(model: Model, goal: str, glue: str | None) -> Model:
    """Return a built model that derives each sentence from the label `goal`, without glue."""
    if model.recipe.has_glue_grammar():
        raise ScfgjitError("goal cannot be changed, because the model brings its own glue rules")
    if glue not in (None, "none"):
        raise ScfgjitError(f"a goal label covers the whole sentence, so it excludes {glue} glue")
    goals = model.possible_goals()
    if goal not in goals:
        examples = " ".join(sorted(goals)[:_GOALS_SHOWN])
        if len(goals) > _GOALS_SHOWN:
            examples += " ..."
        raise ScfgjitError(f"the model has no goal label {goal}; it has {len(goals)}: {examples}")
    recipe = dataclasses.replace(model.recipe, goal_label=goal)
    limits = dataclasses.replace(recipe.limits, glue="none")
    return dataclasses.replace(model, recipe=recipe).with_weights_and_limits({}, limits)


def search_settings(
    beam: int | None = None,
    threshold: float | None = None,
    max_unary_chain: int | None = None,
    time_limit: float | None = None,
) -> SearchSettings:
    """Check the user's options for the search, and fill in the defaults."""
    for name, value in (("threshold", threshold), ("time_limit", time_limit)):
        is_valid = isinstance(value, numbers.Real) and 0 <= float(value) < math.inf
        if value is not None and not is_valid:
            raise ScfgjitError(f"{name} must be a number of at least 0, not {value!r}")
    chain = DEFAULT_UNARY_CHAIN if max_unary_chain is None else max_unary_chain
    return SearchSettings(
        None if beam is None else whole_number("beam", beam),
        threshold,
        whole_number("max_unary_chain", chain, 0, MAX_UNARY_CHAIN),
        min(float(time_limit or 0), threading.TIMEOUT_MAX),  # 0 means no limit
    )


def input_options_for(
    glossary: PathLike | Mapping[str, str] | None, markup: bool, tm: bool = True
) -> InputOptions:
    """Check a glossary or read its file, and return the options for reading the user's lines.

    Such lines are trusted: they may name grammar files, relative to the working directory.
    """
    if glossary is None:
        entries = {}
    elif isinstance(glossary, Mapping):
        if not all(isinstance(text, str) for entry in glossary.items() for text in entry):
            raise ScfgjitError("a glossary maps strings to strings")
        entries = dict(glossary)
    else:
        require_path("glossary", glossary)
        entries = read_glossary(glossary)
    return InputOptions(markup, entries, folder="", uses_tm=bool(tm))


def mbr_metric(mbr: bool | str | None, model: Model) -> str:
    """Return the metric for minimum Bayes risk, or "" for none. True picks the model's metric."""
    if mbr and mbr not in (True, *METRICS):
        raise ScfgjitError(f"mbr must be True or one of {', '.join(METRICS)}, not {mbr!r}")
    if isinstance(mbr, str):
        return mbr
    return model.recipe.tuning_metric if mbr else ""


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
    tm: bool = True,
    neural: bool = True,
    rescorers: Sequence[Callable[[str, Sequence[Translation]], Any]] | None = None,
) -> Decoder:
    """Open a model folder, a compiled model, a peer's config, loose files, or else the demo.

    Each argument means what the option of the same name means to `scfgjit decode`; None keeps
    the default. `weights` and `glossary` may also be mappings, and `mbr` a metric.
    `tm=False` is `--no-tm`, and `neural=False` is `--no-neural`.

    Each of `rescorers` gets a source and a list of its translations, and returns a value for each.
    Those count as a feature with the function's name. Bad input raises `ScfgjitError`.
    """
    functions = [each.function for each in UserFunction.all_of("rescorer", "rescorers", rescorers)]
    settings = search_settings(beam, max_unary_chain=max_unary_chain, time_limit=time_limit)
    request = ModelRequest(
        model, grammar or (), lm or (), weights, format, goal,
        max_span, table_limit, max_scope, glue, ban_negative_unary, neural, bool(functions),
    )  # fmt: skip
    # Let other processes start to compile the search's kernels while the model loads.
    kernels.expect_kernels(kernels.SEARCHING)
    kernels.allow_helpers()
    with using_encoding(encoding):
        input_options = input_options_for(glossary, markup, tm)
        loaded_model = request.open()
    output_options = OutputOptions(
        mbr=mbr_metric(mbr, loaded_model), with_confidences=bool(confidences or mbr)
    )
    return Decoder(loaded_model, settings, input_options, output_options, functions)
