"""One run of `decode` from our flags, the peers' flags and the config, in that order of rank."""

from __future__ import annotations

import argparse
import dataclasses
import logging

from scfgjit.cli.options import model_request
from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.decoding.loading import ModelRequest
from scfgjit.formats.configs.blueprint import Line
from scfgjit.formats.configs.config import Config, Entry
from scfgjit.formats.configs.options import OPTIONS, Use, find_option
from scfgjit.formats.configs.run import Run
from scfgjit.formats.configs.weights import overwritten_weights
from scfgjit.model.model import Model

_CONFIGS = {"moses": "moses.ini", "cdec": "cdec.ini", "joshua": "joshua.config"}
_LAYOUTS = ("n-best-list", "output-format")
_DISTINCT = ("unique_k_best", "use-unique-nbest")

_log = logging.getLogger("scfgjit")


def _entry(flag: str, values: list[str], tool: str) -> Entry:
    option, place = find_option(flag.lstrip("-"), tool, *OPTIONS), Line(flag, None, flag)
    assert option is not None
    if option.tool == "joshua" and values:
        values = [" ".join(values)]
    return Entry.of(option, place, [place.part(value) for value in values if value.strip()])


class PeerRun:
    def __init__(self, options: argparse.Namespace) -> None:
        self._options, self._overwrites = options, dict[str, float]()
        flags = list(options.peer_flags)
        # To cdec, -f is the formalism, and its flags can stand for a whole config.
        paths = [path for path in options.configs if path.lower() != "scfg"]
        is_cdec = paths != options.configs or any(flag == "--formalism" for flag, _ in flags)
        if paths and options.model is not None:
            raise ScfgjitError(f"two models are given: {paths[-1]} and {options.model}")
        if len(set(paths)) > 1:
            _log.warning(f"of several configs only the last is read: {paths[-1]}")
        path = paths[-1] if paths else options.model
        config = Config("cdec", "flags") if is_cdec and not path else ModelRequest(path).config()
        changes = {"model": path, "weights": options.w or options.weights}
        if config and config.tool == "cdec" and options.model is None:
            flags += [("--grammar", [name]) for name in options.grammar]
            flags += [("--goal", [options.goal])] * bool(options.goal)
            changes |= {"grammar": [], "goal": None}
        self._config, self._request = config, model_request(options, **changes)

        own = list(config.entries) if config else []
        given = [_entry(flag, values, config.tool if config else "moses") for flag, values in flags]
        for entry in given:
            self._add_flag(entry)
        self._entries = own + given
        self.run = self._run(*([e for e in es if e.option.use == Use.RUN] for es in (own, given)))

    def _add_flag(self, entry: Entry) -> None:
        entry.check()
        if entry.option.name == "weight-overwrite":  # it fits any model
            for line in entry.values:
                self._overwrites |= overwritten_weights(line)
        elif entry.option.use == Use.MODEL:
            if self._config and self._config.tool == entry.option.tool:
                self._config.entries.append(entry)
            elif entry.option.name == "inputtype" and entry.values[0].text in ("1", "2"):
                self._options.lattice = True
            elif not entry.is_idle():
                config = _CONFIGS[entry.option.tool]
                raise entry.place.fault(f"this flag changes a {config}; give one as the MODEL")

    def _run(self, own: list[Entry], given: list[Entry]) -> Run:
        options, run = self._options, Run()
        names = [entry.option.name for entry in given]
        if options.json and (clashes := [name for name in names if name in _LAYOUTS]):
            raise ScfgjitError(f"-{clashes[0]} cannot go with --json")
        has_list = options.nbest is not None or "k_best" in names or "n-best-list" in names
        if options.json or has_list:
            own = [entry for entry in own if entry.option.name not in _LAYOUTS]
        if options.input is not None or "input-file" in names:
            own = [entry for entry in own if entry.option.name not in ("input", "input-file")]
        if options.model is not None:
            self._mention([e for e in own if has_list or e.option.name not in _DISTINCT])
            own = []
        for entry in own + given:
            run.adopt(entry)

        for name in ("input", "beam", "threads", "nbest"):
            if getattr(options, name) is not None:
                setattr(run, name, getattr(options, name))
        run.markup &= options.markup
        run.lattice, run.mbr = run.lattice or bool(options.lattice), run.mbr or options.mbr
        if options.forest is not None:
            run.forest_path, run.forest_suffix = options.forest, "txt"
        run.distinct = options.distinct or run.distinct
        if run.nbest is None and run.top_n > 1:
            run.nbest, run.distinct = run.top_n, run.distinct is not False
        if run.nbest is None and options.distinct:
            raise ScfgjitError("--distinct needs --nbest")
        return run

    def _mention(self, entries: list[Entry]) -> None:
        if unused := [entry.place for entry in entries if not entry.is_idle()]:
            names = ", ".join(dict.fromkeys(place.text for place in unused))
            cause = f"ignored unless the config is given with -c or -f: {names}"
            _log.warning(file_error(unused[0].path, unused[0].number, cause))

    def open_model(self) -> Model:
        request = self._request
        if self._options.w is not None or self._overwrites:
            weights = request.given_weights() | self._overwrites
            request = dataclasses.replace(request, weights=weights)
        model = request.open(config=self._config)
        for entry in self._entries:
            entry.notice()
        if self._options.w is None or model.recipe.tool != "cdec":
            return model
        zeros = dict.fromkeys(model.recipe.weights, 0.0)
        return model.adjusted(zeros | weights, model.recipe.limits)
