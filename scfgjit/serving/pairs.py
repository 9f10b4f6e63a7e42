"""The language pairs that a server offers, and the choice of the pair that a request means."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

from scfgjit.decoding.completion.completer import Completer
from scfgjit.decoding.engine import Engine
from scfgjit.formats.languages import closest_codes, name_of
from scfgjit.serving.familiarity import familiarity
from scfgjit.serving.limits import Refusal
from scfgjit.text.glossary import Glossary

AUTO = "auto"  # in place of a language code, asks the server to identify the language


@dataclass(frozen=True)
class LanguagePair:
    """A loaded model, with the codes of the languages that it translates from and into."""

    source: str
    target: str
    engine: Engine
    glossary: Glossary | None = None  # the operator's forced translations, for every request
    example: str = ""  # a text that the web page offers to try

    @functools.cached_property
    def completer(self) -> Completer:
        return Completer(self.engine)

    @property
    def can_learn(self) -> bool:
        return self.engine.memory is not None and self.engine.memory.has_folder


class LanguagePairs:
    """All of a server's language pairs. No two have the same source and target."""

    def __init__(self, pairs: Sequence[LanguagePair]) -> None:
        self.all = pairs
        codes = [*(pair.source for pair in pairs), *(pair.target for pair in pairs)]
        self.names = {code: name_of(code) for code in codes}  # such as {"de": "German"}

    def targets(self, source: str) -> list[str]:
        """Return the codes of the languages that `source` can be translated into."""
        return [pair.target for pair in self.all if pair.source == source]

    def resolve_code(self, requested: str) -> str:
        """Return this server's code for the language that a client names, or refuse the request.

        Case does not matter. If no code matches exactly, `pt-BR` and `pt` stand in for each other.
        """
        normalised = requested.lower().replace("_", "-")
        for code in self.names:
            if code.lower() == normalised:
                return code
        if closest := closest_codes(self.names, requested[:40]):
            return closest[0]
        raise Refusal(f"{requested[:40]} is not supported")

    def detect(self, text: str, target: str | None = None) -> list[tuple[str, float]]:
        """Return (language code, percentage of the text that is known), the likeliest first.

        In a tie, a language that can be translated into `target` wins, and then `target` itself.
        """
        percentages = dict.fromkeys(self.names, 0.0)
        for pair in self.all:
            for code, share in zip((pair.source, pair.target), familiarity(pair.engine, text)):
                percentages[code] = max(percentages[code], round(100 * share, 1))

        def rank(code: str) -> tuple[float, bool, bool]:
            return percentages[code], target in self.targets(code), code == target

        return [(code, percentages[code]) for code in sorted(percentages, key=rank, reverse=True)]

    def find(self, source: str, target: str) -> LanguagePair:
        """Return the pair with these codes from `resolve_code`, or refuse the request."""
        for pair in self.all:
            if (pair.source, pair.target) == (source, target):
                return pair
        raise Refusal(
            f"{self.names[target]} ({target}) is not available as a target language "
            f"from {self.names[source]} ({source})"
        )

    def choose(self, source: str | None, target: str | None, text: str) -> LanguagePair:
        """Return the pair for a client's codes, either of which may be missing or `auto`.

        If several pairs fit, choose the one whose model knows most of `text` as source words.
        """
        fitting = self._fitting(source, target)
        if len(fitting) == 1:
            return fitting[0]
        return max(fitting, key=lambda pair: familiarity(pair.engine, text)[0])

    def only_fitting(self, source: str | None, target: str | None) -> LanguagePair:
        """Return the pair for a client's codes, or refuse the request if several fit."""
        first, *others = self._fitting(source, target)
        if others:
            raise Refusal("several models fit; give both source and target")
        return first

    def _fitting(self, source: str | None, target: str | None) -> list[LanguagePair]:
        source, target = (
            self.resolve_code(code) if code and code != AUTO else None for code in (source, target)
        )
        if source and target:
            return [self.find(source, target)]
        fitting = [
            pair
            for pair in self.all
            if source in (None, pair.source) and target in (None, pair.target)
        ]
        if not fitting:
            direction = f"from {source}" if source else f"into {target}"
            raise Refusal(f"no model translates {direction}")
        return fitting
