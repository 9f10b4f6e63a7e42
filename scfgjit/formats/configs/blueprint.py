"""What a config says, before any rule is read."""

from __future__ import annotations

import math
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.errors import ScfgjitError, file_error, quoted
from scfgjit.core.recipe import Recipe, Table
from scfgjit.formats.configs.options import OFF, ON
from scfgjit.formats.io.files import PathLike, lines_of
from scfgjit.formats.io.model_file_kinds import Kind, read_as
from scfgjit.formats.rules.reader import RuleFile

PER_WORD_IN_LOG10 = -1 / math.log(10)  # the word penalty of cdec and Joshua
WITHOUT_FEATURE = "remove it and its weights, and run `scfgjit tune`"
NamedValues = list[tuple[str, float]]


class PassThroughRule(NamedTuple):
    label: str
    features: NamedValues
    copies: bool = True  # else it drops the word


class LmFile(NamedTuple):
    path: PathLike
    max_order: int | None = None


@dataclass
class Blueprint:
    recipe: Recipe
    # A table without a file gives its limits to the grammars that sentences bring.
    rule_files: list[tuple[RuleFile | None, Table]] = field(default_factory=list)
    lm_files: list[LmFile] = field(default_factory=list)
    pass_through: list[list[PassThroughRule]] = field(default_factory=list)  # per word class
    glue_feature: str = "Glue"
    glue_counts_first_piece: bool = False
    glued_label: str | None = None  # None is every label
    cdec_glue: bool = False  # S -> X and S -> S X under the grammar's own goal label
    skips_unary_rules: bool = False
    arity_penalty: bool = False  # a feature per rank, as in cdec
    is_loose: bool = False  # no config sets the glue's span limit
    goal_is_given: bool = True  # else it is a guess, given up if no rule has it


class Line(NamedTuple):
    """A line of a config or weights file, or a part of one, that knows where it stands."""

    path: PathLike
    number: int | None  # None is a flag, and the path is its name
    text: str

    def fault(self, cause: str) -> ScfgjitError:
        return file_error(self.path, self.number, cause)

    def unsupported(self, what: str, way_out: str = "remove it to do without") -> ScfgjitError:
        return self.fault(f"{what} is not supported; {way_out}")

    def part(self, text: str) -> Line:
        return self._replace(text=text.strip())

    def real(self) -> float:
        try:
            value = float(self.text)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e15:
            raise self.fault(f"{quoted(self.text)} is not a finite number")
        return value

    def whole(self, least: int = 0) -> int:
        try:
            value = int(self.text)
        except ValueError:
            value = least - 1
        if value < least:
            raise self.fault(f"{quoted(self.text)} is not a whole number of at least {least}")
        return min(value, 1 << 30)

    def flag(self) -> bool:
        if not re.fullmatch(f"{ON}|{OFF}", self.text):
            raise self.fault(f"{quoted(self.text)} is neither true nor false")
        return re.fullmatch(ON, self.text) is not None

    def file(self) -> str:
        """The named file, from the config's folder or else from the working directory."""
        # Moses adds the suffix itself, and reading the config composed the name's accents.
        for name in (self.text, self.text + ".gz", unicodedata.normalize("NFD", self.text)):
            for path in (os.path.join(os.path.dirname(self.path), name), name):
                if self.text and os.path.exists(path):
                    return path
        where = "" if self.number is None else " in the config's folder or the working directory"
        raise self.fault(f"no file {self.text!r}{where}")


def content_lines(path: PathLike, kind: Kind = Kind.WEIGHTS) -> Iterator[Line]:
    for number, text in enumerate(lines_of(read_as(path, kind)), 1):
        if (text := text.strip()) and not text.startswith("#"):
            yield Line(path, number, text)
