"""Works out one run of `scfgjit decode` from our flags, a peer's flags and the peer's config.

A peer is Moses, cdec or Joshua. Our flags outrank the peer's flags, which outrank the config.
Options that shape the model go into the config before it is loaded. Options of input, search and
output go into a `RunOptions`; a config supplies these only if it is given with -f or -c, as it
would be to the peer.

A `Setting` is one occurrence of a peer's option with its values, in a config or as a flag. It is
*neutral* if it asks only for what we do anyway. In names, a "list" is a k-best list.
"""

from __future__ import annotations

import argparse
import dataclasses
import logging

from scfgjit.cli.options import model_request
from scfgjit.core.errors import ScfgjitError
from scfgjit.decoding.loading import ModelRequest
from scfgjit.formats.configs.config import Config, Setting
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.options import OPTIONS, Use, find_option
from scfgjit.formats.configs.run import RunOptions
from scfgjit.formats.configs.weights import parse_weight_overwrite
from scfgjit.model.model import Model

_CONFIG_NAME_OF_TOOL = {"moses": "moses.ini", "cdec": "cdec.ini", "joshua": "joshua.config"}
_OUTPUT_LAYOUT_OPTIONS = ("n-best-list", "output-format")
_DISTINCT_LIST_OPTIONS = ("unique_k_best", "use-unique-nbest")
_INPUT_OPTIONS = ("input", "input-file")

_log = logging.getLogger("scfgjit")


class PeerRun:
    """Merges the command line with the config. `run_options` and `open_model` give the result."""

    def __init__(self, options: argparse.Namespace) -> None:
        self._options = options
        self._weight_overwrites: dict[str, float] = {}
        path, self._config = _find_model(options)

        flags = list(options.peer_flags)
        changes = {"model": path, "weights": options.w or options.weights}
        if self._config and self._config.tool == "cdec" and options.model is None:
            # We are called in cdec's place, so --grammar and --goal are cdec's flags, not ours.
            flags += [("--grammar", [name]) for name in options.grammar]
            if options.goal:
                flags.append(("--goal", [options.goal]))
            changes |= {"grammar": [], "goal": None}
        self._model_request = model_request(options, **changes)

        from_config = list(self._config.settings) if self._config else []
        tool = self._config.tool if self._config else "moses"
        from_flags = [_flag_setting(flag, values, tool) for flag, values in flags]
        for setting in from_flags:
            self._apply_flag_to_model(setting)
        self._settings = from_config + from_flags
        self.run_options = self._make_run_options(
            _run_settings(from_config), _run_settings(from_flags)
        )

    def open_model(self) -> Model:
        """Load the model with the weights from the flags, and warn of the ignored options."""
        request = self._model_request
        if self._options.w is not None or self._weight_overwrites:
            weights = request.given_weights() | self._weight_overwrites
            request = dataclasses.replace(request, weights=weights)
        model = request.open(config=self._config)
        for setting in self._settings:
            setting.warn_if_ignored()
        if self._options.w is None or model.recipe.tool != "cdec":
            return model
        # cdec's -w replaces the config's weights file, so a weight that it lacks is 0.
        zeros = dict.fromkeys(model.recipe.weights, 0.0)
        return model.with_weights_and_limits(zeros | weights, model.recipe.limits)

    def _apply_flag_to_model(self, setting: Setting) -> None:
        """Refuse a peer's flag if we cannot obey it, and record it if it shapes the model."""
        setting.refuse_if_unsupported()
        option = setting.option
        if option.name == "weight-overwrite":  # This flag fits any model, with or without config.
            if self._config:  # As in the peers, the flag replaces the config's whole option.
                self._config.settings = _without(self._config.settings, (option.name,))
            for line in setting.values:
                self._weight_overwrites |= parse_weight_overwrite(line)
        elif self._config and self._config.tool == option.tool:
            self._config.settings.append(setting)
        elif option.name == "inputtype" and setting.values[0].text in ("1", "2"):
            self._options.lattice = True  # Those are Moses' confusion networks and lattices.
        elif option.use == Use.MODEL and not setting.is_neutral():
            config_name = _CONFIG_NAME_OF_TOOL[option.tool]
            raise setting.place.fault(f"this flag changes a {config_name}; give one as the MODEL")

    def _make_run_options(
        self, from_config: list[Setting], from_flags: list[Setting]
    ) -> RunOptions:
        """Apply the config's settings, then the peer's flags, then our flags."""
        flag_names = [setting.option.name for setting in from_flags]
        for name in flag_names:
            if self._options.json and name in _OUTPUT_LAYOUT_OPTIONS:
                raise ScfgjitError(f"-{name} cannot go with --json")
        run = RunOptions()
        for setting in self._settings_in_force(from_config, flag_names) + from_flags:
            run.apply(setting)
        self._apply_our_flags(run)
        if run.nbest is None and run.top_n > 1:  # `top_n` is Joshua's name for the k of a list.
            run.nbest = run.top_n
            run.distinct = run.distinct is not False  # Joshua's lists are distinct by default.
        if run.nbest is None and self._options.distinct:
            raise ScfgjitError("--distinct needs --nbest")
        return run

    def _settings_in_force(self, settings: list[Setting], flag_names: list[str]) -> list[Setting]:
        """Return the config's settings for the run, less those that the command line sets aside."""
        options = self._options
        wants_list = (
            options.nbest is not None or "k_best" in flag_names or "n-best-list" in flag_names
        )
        if options.json or wants_list:
            settings = _without(settings, _OUTPUT_LAYOUT_OPTIONS)
        if options.input is not None or "input-file" in flag_names:
            settings = _without(settings, _INPUT_OPTIONS)
        if options.model is None:
            return settings
        # A config that is given as the MODEL supplies only the model.
        _warn_of_unused(settings if wants_list else _without(settings, _DISTINCT_LIST_OPTIONS))
        return []

    def _apply_our_flags(self, run: RunOptions) -> None:
        options = self._options
        for name in ("input", "beam", "threads", "nbest"):
            if getattr(options, name) is not None:
                setattr(run, name, getattr(options, name))
        run.markup &= options.markup
        run.lattice = run.lattice or bool(options.lattice)
        run.mbr = run.mbr or options.mbr
        run.distinct = options.distinct or run.distinct
        if options.forest is not None:
            run.forest_path = options.forest
            run.forest_suffix = "txt"


def _find_model(options: argparse.Namespace) -> tuple[str | None, Config | None]:
    """Return the path of the model, if one is given, and its config, if it is a peer's."""
    # To cdec, `-f scfg` names the formalism, and then its flags can stand for a whole config.
    paths = [path for path in options.configs if path.lower() != "scfg"]
    names_formalism = paths != options.configs or any(
        flag == "--formalism" for flag, _ in options.peer_flags
    )
    if paths and options.model is not None:
        raise ScfgjitError(f"two models are given: {paths[-1]} and {options.model}")
    if len(set(paths)) > 1:
        return _choose_among_configs(paths)
    path = paths[-1] if paths else options.model
    if names_formalism and not path:
        return path, Config("cdec", "flags")
    return path, ModelRequest(path).config()


def _choose_among_configs(paths: list[str]) -> tuple[str, Config | None]:
    """Return (path, config) to use: cdec merges all, Moses reads the first, Joshua the last."""
    path = paths[-1]
    config = ModelRequest(path).config()
    if config and config.tool == "cdec":
        return path, _merge_cdec_configs([*map(_cdec_config, paths[:-1]), config])
    if config and config.tool == "moses":
        path = paths[0]
        config = ModelRequest(path).config()
    _log.warning(f"of several configs only one is read: {path}")
    return path, config


def _cdec_config(path: str) -> Config:
    config = ModelRequest(path).config()
    if config is None or config.tool != "cdec":
        raise ScfgjitError(f"two models are given: {path} and a cdec.ini")
    return config


def _merge_cdec_configs(configs: list[Config]) -> Config:
    """Merge configs as cdec does: grammars and features add up; otherwise the first value wins."""
    merged = Config("cdec", configs[0].path)
    for config in configs:
        fixed_names = {setting.option.name for setting in merged.settings}
        fixed_names -= {"grammar", "feature_function"}
        merged.settings += _without(config.settings, tuple(fixed_names))
        merged.unknown += config.unknown
    return merged


def _flag_setting(flag: str, values: list[str], tool: str) -> Setting:
    """Turn a peer's flag into a setting. If several tools have the flag, `tool` is preferred."""
    option = find_option(flag.lstrip("-"), tool, *OPTIONS)
    assert option is not None  # `take_peer_flags` takes only flags that it finds.
    if option.tool == "joshua" and values:  # Joshua joins them into one line of a config.
        values = [" ".join(values)]
    place = Line(path=flag, number=None, text=flag)  # Messages name the flag in place of a file.
    if option.name not in ("unknown-word-prefix", "unknown-word-suffix"):  # These may be empty.
        values = [text for text in values if text.strip()]
    return Setting.create(option, place, [place.with_text(text) for text in values])


def _run_settings(settings: list[Setting]) -> list[Setting]:
    return [setting for setting in settings if setting.option.use == Use.RUN]


def _without(settings: list[Setting], option_names: tuple[str, ...]) -> list[Setting]:
    return [setting for setting in settings if setting.option.name not in option_names]


def _warn_of_unused(settings: list[Setting]) -> None:
    """Name, in one warning, the settings of a config that would have changed the run."""
    places = [setting.place for setting in settings if not setting.is_neutral()]
    if places:
        names = ", ".join(dict.fromkeys(place.text for place in places))
        places[0].warn(f"ignored unless the config is given with -c or -f: {names}")
