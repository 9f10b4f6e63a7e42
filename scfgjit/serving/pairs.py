"""The language pairs on offer, and which of them a request means."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from scfgjit.decoding.engine import Engine
from scfgjit.formats.languages import name_of, primary
from scfgjit.serving.familiarity import familiarity
from scfgjit.serving.limits import Refusal
from scfgjit.text.glossary import Glossary

AUTO = "auto"


@dataclass(frozen=True)
class Pair:
    source: str
    target: str
    engine: Engine
    glossary: Glossary | None = None
    example: str = ""


class Pairs:
    def __init__(self, pairs: Sequence[Pair]) -> None:
        self.all = pairs
        codes = [*(pair.source for pair in pairs), *(pair.target for pair in pairs)]
        self.names = {code: name_of(code) for code in codes}

    def targets(self, source: str) -> list[str]:
        return [pair.target for pair in self.all if pair.source == source]

    def code(self, given: str) -> str:
        """As we spell it. `pt-BR` and `pt` stand in for each other."""
        exact = [own for own in self.names if own.lower() == given.lower().replace("_", "-")]
        if found := exact or [own for own in self.names if primary(own) == primary(given)]:
            return found[0]
        raise Refusal(f"{given[:40]} is not supported")

    def detect(self, text: str, target: str | None = None) -> list[tuple[str, float]]:
        """The likeliest first, in percent. With a `target`, only those that can lead to it."""
        shares = dict.fromkeys(self.names, -1.0)
        for pair in self.all:
            if target in (None, pair.target):
                for code, share in zip((pair.source, pair.target), familiarity(pair.engine, text)):
                    shares[code] = max(shares[code], round(100 * share, 1))
        found = [own for own in shares.items() if own[1] >= 0] or [(target or AUTO, 0.0)]
        return sorted(found, key=lambda own: (-own[1], own[0] == target))

    def find(self, source: str, target: str) -> Pair:
        for pair in self.all:
            if (pair.source, pair.target) == (source, target):
                return pair
        raise Refusal(
            f"{self.names[target]} ({target}) is not available as a target language "
            f"from {self.names[source]} ({source})"
        )

    def choose(self, source: str | None, target: str | None, text: str) -> Pair:
        """Where a side is left open, by the text."""
        sides = [self.code(own) if own and own != AUTO else None for own in (source, target)]
        if sides[0] and sides[1]:
            return self.find(sides[0], sides[1])
        fitting = [
            p for p in self.all if sides[0] in (None, p.source) and sides[1] in (None, p.target)
        ]
        if not fitting:
            raise Refusal(
                f"no model translates {'from' if sides[0] else 'into'} {max(filter(None, sides))}"
            )
        if len(fitting) == 1:
            return fitting[0]
        return max(fitting, key=lambda pair: familiarity(pair.engine, text)[0])
