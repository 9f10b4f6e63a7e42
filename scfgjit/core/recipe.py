"""All that a model is besides its arrays, in terms that no longer depend on the tool.

A recipe is plain data. Compiled models store it as JSON, so its field names are part of
that format.
"""

from __future__ import annotations

import enum
import itertools
import math
import re
from dataclasses import dataclass, field, replace

DEFAULT_MAX_SCOPE = 3
DEFAULT_UNARY_CHAIN = 6
MAX_UNARY_CHAIN = 100
GLUES = ("monotone", "abc", "none")
METRICS = ("bleu", "chrf")
TOOLS = ("cdec", "joshua", "moses")
REDUCTIONS = (
    "prune", "cnf", "lnf", "synchronous", "terminal-aware", "prune-lexical", "prune-nonlexical",
    "minimal",
)  # fmt: skip

_ARC_FEATURES = {"cdec": "LatticeCost", "joshua": "SourcePath", "moses": "InputFeature0"}


class Role(enum.StrEnum):
    """What a table of rules is for."""

    RULES = "rules"
    GLUE = "glue"  # the model's own
    MONOTONE = "monotone"  # these three are made at load; the `glue` setting picks one
    ABC = "abc"
    NO_GLUE = "none"
    ORIGINAL = "original"  # rules that the search knows only by their pieces
    PASS_THROUGH = "pass-through"
    TERMS = "terms"  # pass a forced translation through
    SYSTEM = "system"  # never matched against the input; see grammar/glue.py


@dataclass
class Table:
    """A run of the model's rules with the limits that they share.

    Positions and spans count the sentence markers. A limit of 0 is none.
    """

    role: Role
    owner: str = ""  # the name that the config knows the table by
    size: int = 0
    table_limit: int = 0
    max_span: int = 0
    anchor: int = -1  # a position from which spans of any length are allowed
    only_anchored: bool = False  # then spans start at the anchor, and `max_span` binds them
    hidden: bool = False  # its rules only frame a derivation, and are not shown


@dataclass
class Penalty:
    """A feature that counts something in each rule."""

    feature: str
    unit: str  # "rules", "source words", "target words" or "target words and markers"
    value: float
    owners: list[str] | None = None  # of the tables that it applies to; None is all
    min_rank: int = 0
    max_rank: int = 1 << 30


@dataclass
class LanguageModel:
    feature: str
    scale: float = 1.0  # of the feature's value, to log10
    unknown_feature: str | None = None  # counts the words that the LM lacks
    is_of_classes: bool = False  # it sees each word as the commonest of its class


@dataclass
class Limits:
    """The settings that shape the cost table. None keeps each table's own limit."""

    max_span: int | None = None
    table_limit: int | None = None
    max_scope: int = DEFAULT_MAX_SCOPE
    glue: str = "monotone"
    ban_negative_unary: bool = False


@dataclass
class Spelling:
    """How a training text writes its language. A long list is one string, with a line an item."""

    letters: str = ""  # signs that are parts of words here
    clitics: list[str] = field(default_factory=list)  # such as l' and 's
    is_dense: bool = False  # no spaces stand between words
    has_dotless_i: bool = False
    has_capitals: bool = True
    capitalises_nouns: bool = False
    names: str = ""  # the words that usually have a capital or a digit, as they are spelled
    abbreviations: list[str] = field(default_factory=list)  # a full stop after them ends nothing
    short_words: list[str] = field(default_factory=list)  # known to be no abbreviations
    splits_words: bool = False
    pieces: str = ""  # subwords, each with a blank and its log probability
    words: str = ""  # all, where subwords hide which ones the model knows


@dataclass
class TextRecipe:
    """All that the pipeline for raw text has learned."""

    source: Spelling = field(default_factory=Spelling)
    target: Spelling = field(default_factory=Spelling)
    signs: list[str] = field(default_factory=list)  # the source's punctuation and placeholders
    # Whether a sentence starts with a capital, by its source; see text/raw/casing.py.
    capitals: list[bool] = field(default_factory=list)
    raises: int = 0  # how many words of a run keep the source's capitals: none, one or all


@dataclass
class Recipe:
    tool: str  # whose feature names, scale and k-best layout the model has
    weights: dict[str, float] = field(default_factory=dict)
    tables: list[Table] = field(default_factory=list)
    penalties: list[Penalty] = field(default_factory=list)
    lms: list[LanguageModel] = field(default_factory=list)
    limits: Limits = field(default_factory=Limits)
    goal: str | None = None  # None is any label
    # Which input words get the pass-through rules: "all", "unknown" (those without a one-word
    # rule) or "none".
    pass_through: str = "unknown"
    # What picks among several pass-through tables: "length", "digit", "shape" or nothing.
    word_classes: str = ""
    copy_suffix: str = ""  # appended to a word that passes through
    mark_before: str = ""  # these two are only printed around it, so no LM sees them
    mark_after: str = ""
    lowercases: bool = False  # the input
    tree_input: bool = False  # a line may be a tree of tags
    has_references: bool = False  # after a `|||` in a line
    lattices: str = ""  # the lines that a config takes for lattices: "all", "some" or none
    arc_features: list[str] = field(default_factory=list)  # if a config names an arc's scores
    arc_word_feature: str | None = None  # -1 for each word on the path
    # The languages of raw input and output. The rules then have lower-case source sides.
    raw_source: str | None = None
    raw_target: str | None = None
    text: TextRecipe | None = None  # with languages and without this, text/raw/legacy.py applies
    # Source words, a line each and the commonest first, that may stand in for unknown ones.
    stand_ins: str = ""
    has_compounds: bool = False  # several of them may stand in for one
    metric: str = "bleu"  # that training tuned for
    # Moses' k-best lines: the features that stand together under a name, and those left out.
    groups: dict[str, list[str]] = field(default_factory=dict)
    untuned: list[str] = field(default_factory=list)

    def has_own_glue(self) -> bool:
        return all(table.role != Role.MONOTONE for table in self.tables)

    def with_features(self, weights: dict[str, float]) -> Recipe:
        """For features that are natural logarithms. The weights are relative to the first LM's."""
        lm = self.lms[0] if self.lms else LanguageModel("")
        unit = abs(self.weights.get(lm.feature, 0.0)) * lm.scale / math.log(10) or 1.0
        weights = {name: unit * weight for name, weight in weights.items()}
        groups = self.groups and self.groups | {name: [name] for name in weights}
        return replace(self, weights=weights | self.weights, groups=groups)

    def arc_feature(self, key: str | int) -> str:
        """A score of a lattice's arc is known by its name, or by its place."""
        if isinstance(key, str):
            return key
        if key < len(self.arc_features):
            return self.arc_features[key]
        return _ARC_FEATURES[self.tool] + f"_{key}" * (key > 0 or self.tool == "cdec")

    def weighted_arc_features(self) -> list[str]:
        usual = re.compile(_ARC_FEATURES[self.tool] + "(_[0-9]+)?").fullmatch
        named = [*self.arc_features, *filter(None, [self.arc_word_feature])]
        return list(dict.fromkeys([*named, *filter(usual, self.weights)]))

    def detects_lattices(self) -> bool:
        return self.lattices == "some" or (self.tool == "cdec" and self.has_references)

    def tables_with(self, role: Role) -> list[int]:
        return [number for number, table in enumerate(self.tables) if table.role == role]

    def table_starts(self) -> list[int]:
        return [0, *itertools.accumulate(table.size for table in self.tables)]
