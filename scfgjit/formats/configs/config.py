"""The options of a peer (Moses, cdec or Joshua) as the user gave them, in a config or as flags.

A `Config` only collects and checks options. `moses.py`, `cdec.py` and `joshua.py` fill it from
their tool's syntax and interpret it, and `cli/peer_run.py` appends the flags.

A *switch* is an option that is on or off, and needs no value. Names and values are kept as `Line`
objects: text with the file and line, or the flag, that it came from.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.lines import Line
from scfgjit.formats.configs.options import (
    JOSHUA_ALWAYS_ON,
    JOSHUA_ONLY_TRUE,
    OFF,
    Option,
    Use,
    find_option,
)
from scfgjit.formats.io.files import PathLike


class Setting(NamedTuple):
    """One occurrence of an option with its values: a line, a section of a moses.ini, or a flag."""

    option: Option
    place: Line  # where the option was given; its text is the name as the user wrote it
    values: list[Line]

    @staticmethod
    def create(option: Option, place: Line, values: list[Line]) -> Setting:
        """Make a setting, in which a switch without a value is turned on."""
        # cdec only tests whether a switch is present, so "=false" turns it on too.
        if option.is_switch and (not values or option.tool == "cdec"):
            values = [place.with_text("true")]
        elif option.tool == "joshua" and option.is_switch:
            values = [_as_joshua_reads_switch(option, value) for value in values]
        return Setting(option, place, values)

    def is_flag(self) -> bool:
        """Return whether the setting comes from the command line."""
        return self.place.number is None

    def is_neutral(self) -> bool:
        """Return whether the values ask only for what we would do anyway."""
        return all(re.fullmatch(self.option.neutral_values, value.text) for value in self.values)

    def display_name(self) -> str:
        """Return what to call the setting in a message that starts with its place."""
        return "this flag" if self.is_flag() else self.place.text

    def refuse_if_unsupported(self) -> None:
        """Raise an error if the setting would change translations in a way that we lack."""
        if self.option.use != Use.REFUSED or self.is_neutral():
            return
        what = self.display_name()
        if not self.option.is_switch:
            what += " with " + quoted(" ".join(value.text for value in self.values))
        raise self.place.unsupported(what, self.option.advice)

    def warn_if_ignored(self) -> None:
        """Warn if the setting asks for something that we lack, but can decode without."""
        if self.option.use == Use.NOTICE and not self.is_neutral():
            self.place.warn(f"{self.display_name()} is ignored; {self.option.advice}")


def _as_joshua_reads_switch(option: Option, value: Line) -> Line:
    """Return the value that Joshua gives a switch, with a warning if the text suggests another."""
    looks_off = re.match(rf"{OFF}\b", value.text)
    if option.name in JOSHUA_ALWAYS_ON:
        if looks_off:
            value.warn(f"as in Joshua, any value turns {option.name} on; remove it to turn it off")
        return value.with_text("true")
    if option.name in JOSHUA_ONLY_TRUE and value.text.lower() != "true":
        if not looks_off:
            value.warn(f"as in Joshua, {option.name} is off, because its value is not just 'true'")
        return value.with_text("false")
    return value


@dataclass
class Config:
    """The settings of one tool, in the order in which they were given."""

    tool: str  # "moses", "cdec" or "joshua"
    path: PathLike
    settings: list[Setting] = field(default_factory=list)
    unknown: list[Line] = field(default_factory=list)  # names that are no option of the tool
    weights: list[Line] = field(default_factory=list)  # the weight lines of a joshua.config

    def add(self, name: str, place: Line, values: list[Line]) -> None:
        """Record an option. An unknown name is kept for `refuse_unsupported` to report."""
        if option := find_option(name, self.tool):
            self.settings.append(Setting.create(option, place, values))
        else:
            self.unknown.append(place)

    def refuse_unsupported(self) -> None:
        """Raise an error for the first option that is unknown or that we cannot obey."""
        if self.unknown:
            place = self.unknown[0]
            raise place.unsupported(f"the option {quoted(place.text)}")
        for setting in self.settings:
            setting.refuse_if_unsupported()

    def settings_of(self, name: str) -> list[Setting]:
        """Return every occurrence of the option with this full name."""
        return [setting for setting in self.settings if setting.option.name == name]

    def values(self, name: str) -> list[Line]:
        """Return the values of all occurrences of an option, less those that a flag replaces."""
        values: list[Line] = []
        for setting in self.settings_of(name):
            if self.tool == "moses" and setting.is_flag():
                # The n values of a Moses flag replace the first n lines of its section.
                values[: len(setting.values)] = setting.values
            else:
                values += setting.values
        return values

    def first_of_section(self, name: str) -> Line | None:
        """Return a section's first line, or None. Moses reads no more, so warn if there is more."""
        values = self.values(name)
        if len(values) > 1:
            values[1].warn(f"as in Moses, only the first line of [{name}] is read")
        return values[0] if values else None

    def value(self, name: str, default: str = "") -> Line:
        """Return the one value of an option that counts: in Moses the first, else the last.

        If the option is missing, return `default`, as if it stood on line 1 of the config.
        """
        values = self.values(name) or [Line(self.path, 1, default)]
        return values[0] if self.tool == "moses" else values[-1]
