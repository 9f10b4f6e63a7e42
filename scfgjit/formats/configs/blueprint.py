"""The blueprint of a model: which files to load and which rules to add, before any is read.

The readers of the peers' configs (Moses, cdec, Joshua) each make a blueprint, as do training and
`loose.py`, which handles files given without a config. `model/assembly.py` turns it into a model.
Its `recipe` is the part that the finished model keeps: the weights, limits and feature definitions.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from scfgjit.core.recipe import Recipe, Table
from scfgjit.core.rule_table import MAX_SIDE
from scfgjit.formats.io.files import PathLike
from scfgjit.formats.rules.reader import RuleFile

PER_WORD_IN_LOG10 = -1 / math.log(10)  # what the word penalty of cdec and Joshua adds for a word
# The advice that goes with refusing a feature function that we lack.
REMOVE_FEATURE_ADVICE = "remove it and its weights, and run `scfgjit tune`"

NamedValues = list[tuple[str, float]]  # pairs of a feature's name and its value or weight


class PassThroughRule(NamedTuple):
    """A rule that covers any one input word, so that a sentence with an OOV word has a parse."""

    label: str
    features: NamedValues
    copies: bool = True  # If false, the rule drops the word.


class LmFile(NamedTuple):
    """The file of a language model."""

    path: PathLike
    max_order: int | None = None  # Longer n-grams are not used. None uses all.


@dataclass
class Blueprint:
    """All that `assemble` needs to know to build a model."""

    recipe: Recipe
    # Each rule file with its limits. An entry without a file only holds the limits for the
    # grammars that single sentences bring.
    rule_files: list[tuple[RuleFile | None, Table]] = field(default_factory=list)
    lm_files: list[LmFile] = field(default_factory=list)  # parallel to `recipe.lms`
    # A list of rules for each class of input words. If there are several lists,
    # `recipe.oov.table_chosen_by` says what decides a word's class, such as its length.
    pass_through: list[list[PassThroughRule]] = field(default_factory=list)

    # These four describe the glue rules that are added if the rule files have none. Glue joins
    # *pieces*, the translations of adjacent spans, into a sentence.
    glue_feature: str = "Glue"  # counts the joins
    glue_counts_first_piece: bool = False  # If true, k pieces count k, and not k - 1.
    glued_label: str | None = None  # the label of the pieces; None is every label
    cdec_glue: bool = False  # The glue is cdec's S -> X and S -> S X, where S is the goal label.

    # True if a joshua.config gives no grammar `-owner glue`. Joshua then adds its built-in glue
    # rules, even if the files have glue rules too.
    joshua_glue: bool = False

    # Rule features that the tool does not score, because a feature function has their name.
    shadowed_features: list[str] = field(default_factory=list)
    skips_unary_rules: bool = False  # Moses never applies a rule whose source side is one gap.
    arity_penalty: bool = False  # Add cdec's features Arity_n, which count rules with n gaps.
    max_penalised_arity: int = MAX_SIDE  # the highest such n
    is_loose: bool = False  # The files came without a config, so their glue has no span limit.
    # If false, `recipe.goal_label` is a guess. It is dropped if no rule has that label, or if the
    # files bring their own glue.
    goal_is_given: bool = True
