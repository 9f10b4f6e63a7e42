"""A peer's options as the user gave them, in a config and as flags."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.blueprint import Line
from scfgjit.formats.configs.options import Option, Use, find_option
from scfgjit.formats.io.files import PathLike


class Entry(NamedTuple):
    option: Option
    place: Line  # its text is the option's name as it was written
    values: list[Line]

    @staticmethod
    def of(option: Option, place: Line, values: list[Line]) -> Entry:
        # cdec tests its switches for presence, so "=false" turns nothing off.
        if option.arity == "?" and (not values or option.tool == "cdec"):
            values = [place.part("true")]
        return Entry(option, place, values)

    def is_flag(self) -> bool:
        return self.place.number is None

    def is_idle(self) -> bool:
        return all(re.fullmatch(self.option.idle, value.text) for value in self.values)

    def shown(self) -> str:
        return "this flag" if self.is_flag() else self.place.text

    def check(self) -> None:
        if self.option.use == Use.REFUSED and not self.is_idle():
            value = " ".join(value.text for value in self.values)
            what = self.shown() + (self.option.arity != "?") * f" with {quoted(value)}"
            raise self.place.unsupported(what, self.option.advice)

    def notice(self) -> None:
        if self.option.use == Use.NOTICE and not self.is_idle():
            cause = f"{self.shown()} is ignored; {self.option.advice}"
            logging.getLogger("scfgjit").warning(self.place.fault(cause))


@dataclass
class Config:
    tool: str
    path: PathLike
    entries: list[Entry] = field(default_factory=list)
    unknown: list[Line] = field(default_factory=list)
    weights: list[Line] = field(default_factory=list)  # Joshua's stand among the options

    def add(self, name: str, place: Line, values: list[Line]) -> None:
        if option := find_option(name, self.tool):
            self.entries.append(Entry.of(option, place, values))
        else:
            self.unknown.append(place)

    def check(self) -> None:
        for place in self.unknown:
            raise place.unsupported(f"the option {quoted(place.text)}")
        for entry in self.entries:
            entry.check()

    def values(self, name: str) -> list[Line]:
        found: list[Line] = []
        for entry in self.entries:
            if entry.option.name == name and self.tool == "moses" and entry.is_flag():
                found[: len(entry.values)] = entry.values  # Moses replaces line by line
            elif entry.option.name == name:
                found += entry.values
        return found

    def value(self, name: str, default: str = "") -> Line:
        values = self.values(name) or [Line(self.path, 1, default)]
        return values[0 if self.tool == "moses" else -1]
