"""A model's configuration, called its *recipe*: everything but its rules, LMs and vocabularies.

The readers of Moses, cdec and Joshua configs, and training, each describe their model in these
terms: weights, rule tables and their limits, features that are computed at load time, and how
input and unknown words are treated. The search therefore need not know which tool wrote a model.

A recipe is plain data. Compiled models store it as JSON by the tables in `model/schema.py`, so a
field that is added or renamed here needs its row there.
"""

from __future__ import annotations

import enum
import itertools
import math
import re
from dataclasses import dataclass, field, replace

# A rule's scope is the number of nonterminal borders on its source side that are not next to a
# word. A rule of scope s can match a sentence of n words in O(n^s) ways.
DEFAULT_MAX_SCOPE = 3
# How many unary rules may be applied in a row over one span: by default, and at most.
DEFAULT_UNARY_CHAIN = 6
MAX_UNARY_CHAIN = 100

SWEPT_BEAMS = (10, 30, 100, 300, 1000, 3000)  # those that a sweep tries by default

# The choices of --glue, of the metric for tuning, of --format, and of `reduce --method`.
GLUES = ("monotone", "abc", "none")
METRICS = ("bleu", "chrf")
TOOLS = ("cdec", "joshua", "moses")
REDUCTIONS = (
    "prune", "cnf", "lnf", "synchronous", "terminal-aware", "prune-lexical", "prune-nonlexical",
    "minimal",
)  # fmt: skip

# The neural rescorer's: a translation's log probability, and its length in the network's pieces.
NEURAL_FEATURES = ("Neural", "NeuralLength")

# What each tool calls the score of a lattice's arc.
_ARC_FEATURE_STEMS = {"cdec": "LatticeCost", "joshua": "SourcePath", "moses": "InputFeature0"}


class Role(enum.StrEnum):
    """What a table of rules is for."""

    RULES = "rules"  # ordinary translation rules
    GLUE = "glue"  # a glue grammar that came with the model
    # A model without a glue grammar gets tables of the next three roles at load time, and
    # `Limits.glue` picks the one to use.
    MONOTONE = "monotone"  # joins translations from left to right
    ABC = "abc"  # may also swap them (Chung, Fang & Gildea 2011)
    NO_GLUE = "none"  # joins nothing, so one derivation must cover the sentence
    # Rules that `scfgjit reduce` has cut into smaller rules, as in binarization. The search uses
    # only the smaller rules.
    ORIGINAL = "original"
    PASS_THROUGH = "pass-through"  # copies an input word to the output
    TERMS = "terms"  # writes a translation that the user forces (a "term")
    SYSTEM = "system"  # rules that the search applies itself, as when a sentence has no parse


@dataclass
class Table:
    """A rule table: a run of consecutive rules of the model, with the limits that they share.

    Positions and spans count the sentence markers, so `<s>` is at 0. A limit of 0 means no limit.
    """

    role: Role
    owner: str = ""  # the name that the config knows the table by
    rule_count: int = 0  # the number of its rules
    table_limit: int = 0  # only this many of the best rules are used for one source side
    max_span: int = 0  # the most input words that a rule may cover
    # The anchor is the first position at which a rule's span may start; -1 means no anchor. A span
    # that starts exactly at the anchor is exempt from `max_span`, as glue needs.
    anchor_position: int = -1
    # If set, spans must start exactly at the anchor, and are not exempt from `max_span`.
    starts_only_at_anchor: bool = False
    is_hidden: bool = False  # not shown in derivations, like the rules that only add <s> and </s>


@dataclass
class Penalty:
    """A feature that counts something in each rule, such as a word penalty or a phrase penalty."""

    feature: str
    unit: str  # "rules", "source words", "target words" or "target words and markers"
    value_per_unit: float  # what each unit adds to the feature
    # A penalty on "rules" counts only the rules whose `Table.owner` is listed here (None means all
    # tables), and whose rank is from `min_rank` to `max_rank`.
    owners: list[str] | None = None
    min_rank: int = 0  # a rule's rank is the number of nonterminals on its source side
    max_rank: int = 1 << 30


@dataclass
class LanguageModel:
    """The features of one language model. Its n-grams are in the model's `LanguageModels`."""

    feature: str
    scale: float = 1.0  # the feature's value is this times the log10 probability
    oov_feature: str | None = None  # the feature that counts the LM's OOVs
    is_class_lm: bool = False  # the LM scores each word as if it were the commonest of its class


@dataclass
class Limits:
    """The settings that decide which rules the search may use. Loading a model can change them."""

    max_span: int | None = None  # replaces `Table.max_span`; None keeps each table's own
    table_limit: int | None = None  # replaces `Table.table_limit`; None keeps each table's own
    max_scope: int = DEFAULT_MAX_SCOPE  # rules of a higher scope are not used; 0 means no limit
    glue: str = "monotone"  # one of GLUES
    ban_negative_unary: bool = False  # drop unary rules whose features raise the score


@dataclass
class Spelling:
    """What training has learned about how one language is written, for tokenising and truecasing.

    The long lists are single strings with an entry on each line, which load faster than lists.
    """

    word_internal_marks: str = ""  # punctuation marks that are parts of words in this language
    clitics: list[str] = field(default_factory=list)  # such as l' and 's
    is_unspaced: bool = False  # no spaces stand between words, as in Chinese
    has_dotless_i: bool = False  # the capital of i is İ, as in Turkish
    has_capitals: bool = True
    capitalises_nouns: bool = False  # as in German, where a capital does not imply a name
    # The words that usually have a capital or a digit, in their usual spelling.
    cased_words: str = ""
    abbreviations: list[str] = field(default_factory=list)  # their full stop ends no sentence
    non_abbreviations: list[str] = field(default_factory=list)  # known not to be abbreviations
    uses_subwords: bool = False  # words are cut into subwords
    subword_scores: str = ""  # the subwords, each followed by a space and its log probability
    whole_words: str = ""  # if words are cut into subwords: the whole words of the training text


@dataclass
class TextRecipe:
    """What the pipeline for raw text (text/raw/) has learned from the training corpus."""

    source: Spelling = field(default_factory=Spelling)
    target: Spelling = field(default_factory=Spelling)
    # The punctuation marks and placeholders of the source language.
    source_punctuation: list[str] = field(default_factory=list)
    # Whether a translated sentence starts with a capital. The index is the source sentence's
    # *opening*, a number for how it starts and ends; see text/raw/casing.py.
    capitalises_by_opening: list[bool] = field(default_factory=list)
    # Where the source capitalises a run of words that are usually lower-case, as in "Save As",
    # which words of the translation get a capital: 0 for none ("guardar como"), 1 for one in each
    # run ("Guardar como"), 2 for all ("Guardar Como").
    capital_transfer: int = 0
    # For each quotation mark that opens in the source, the opening and the closing that the target
    # uses, with any spaces inside them. The key "" serves for all other double quotes. None means
    # that the rules have quotation marks as tokens, as they do in a model of version 0.2.
    quote_styles: dict[str, list[str]] | None = None
    # If the target is cut into subwords: its commoner words, folded and sorted, one on each line.
    target_words: str = ""


@dataclass
class InputFormat:
    """What a tokenised input line may hold, and how it is normalised."""

    lowercase: bool = False  # the input is lower-cased
    allows_trees: bool = False  # a line may be a parse tree in Moses' XML tags
    has_references: bool = False  # what follows `|||` in a line is a reference


@dataclass
class OovHandling:
    """What becomes of input words that no rule translates (OOVs)."""

    # Which input words may be copied to the output by the pass-through rules: "all", "unknown"
    # (those that have no one-word rule) or "none".
    pass_through: str = "unknown"
    # If there are several pass-through tables, the property that decides which one copies a word:
    # the word's "length", whether it has a "digit", or its "shape". Empty if there is one table.
    table_chosen_by: str = ""
    suffix: str = ""  # appended to a copied word, before the LMs score it
    printed_prefix: str = ""  # printed before a copied word; the LMs do not see it
    printed_suffix: str = ""  # printed after a copied word; the LMs do not see it
    # Known source words that may be translated in place of a similar OOV, one on each line and
    # the commonest first.
    stand_in_words: str = ""
    splits_compounds: bool = False  # an OOV may be split into several of the `stand_in_words`


@dataclass
class LatticeInput:
    """What a Moses, cdec or Joshua config says about word lattices as input."""

    # Which input lines are lattices: "all", "some" (those that look like one) or "" (none).
    lines: str = ""
    arc_features: list[str] = field(default_factory=list)  # the config's names for an arc's scores
    word_count_feature: str | None = None  # a feature that gets -1 for each word on the path


@dataclass
class RawText:
    """Whether a model reads and writes untokenised text. If so, its source sides are lower-case."""

    source_language: str | None = None  # a language code; None if the input is tokenised
    target_language: str | None = None  # a language code; None if the output is tokenised
    # If this is None although there are language codes, text/raw/legacy.py does the tokenising.
    text_recipe: TextRecipe | None = None


@dataclass
class MemoryRecipe:
    """The settings of a model's translation memory (tm/)."""

    # A hash of the tokeniser and the alignment model. Learned pairs keep their tokens and links
    # under it, so that a model that is trained again makes them anew.
    stamp: str
    symmetrize: str  # the heuristic that merges the two directions of an alignment
    label: str  # of the memory's rules and their gaps
    # The features that grow with the length of a rule's target words, each with its mean value for
    # one character. The memory's rules get them by that rate.
    rates_per_character: dict[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class NetworkShape:
    """The sizes of a Transformer."""

    width: int
    heads: int
    hidden_width: int  # of the feed-forward layers
    encoder_layers: int
    decoder_layers: int


@dataclass
class NeuralRecipe:
    """The settings of a model's neural rescorer (neural/)."""

    shape: NetworkShape
    vocabulary: str  # its pieces, in the format of `Spelling.subword_scores`
    # The distinct translations that it chooses from. Confidences ask for as many, and so do not
    # change the choice.
    list_size: int = 100
    version: str = "1"  # of the architecture and of its weights' names


@dataclass
class KBestLayout:
    """How features appear in k-best lines of Moses' format."""

    # The features that are printed together under one name, such as a table's four scores.
    feature_groups: dict[str, list[str]] = field(default_factory=dict)
    untuned_features: list[str] = field(default_factory=list)  # left out of the lines and of tuning


@dataclass
class Recipe:
    """A model's weights, its tables and limits, and how it reads input and writes output."""

    tool: str  # one of TOOLS: whose feature names, scales and k-best layout the model has
    weights: dict[str, float] = field(default_factory=dict)  # by feature name
    tables: list[Table] = field(default_factory=list)  # in the order of the model's rules
    penalties: list[Penalty] = field(default_factory=list)
    lms: list[LanguageModel] = field(default_factory=list)
    limits: Limits = field(default_factory=Limits)
    goal_label: str | None = None  # the label that must cover the sentence; None allows any
    tuning_metric: str = "bleu"  # one of METRICS: the one that training tuned for
    default_beam: int = 0  # as training chose it; 0 means the general default for the metric
    memory: MemoryRecipe | None = None  # None if the model has no translation memory
    neural: NeuralRecipe | None = None  # None if it has no neural rescorer
    # The logistic regression that gives a word its confidence; see decoding/rescoring/.
    confidence_weights: dict[str, float] = field(default_factory=dict)

    input: InputFormat = field(default_factory=InputFormat)
    oov: OovHandling = field(default_factory=OovHandling)
    lattice: LatticeInput = field(default_factory=LatticeInput)
    raw: RawText = field(default_factory=RawText)
    kbest: KBestLayout = field(default_factory=KBestLayout)

    def has_glue_grammar(self) -> bool:
        """Return whether the model came with a glue grammar, so that none was made for it."""
        return all(table.role != Role.MONOTONE for table in self.tables)

    def with_new_features(self, weights: dict[str, float]) -> Recipe:
        """Return a recipe with starting weights for new features, whose values are natural logs.

        `weights` are multiples of the first LM's weight. A feature that already has a weight keeps
        it.
        """
        lm = self.lms[0] if self.lms else LanguageModel("")
        # The LM's weight per unit of natural log probability, or 1 if that would be 0.
        lm_weight = abs(self.weights.get(lm.feature, 0.0)) * lm.scale / math.log(10) or 1.0
        new_weights = {name: lm_weight * weight for name, weight in weights.items()}
        groups = self.kbest.feature_groups
        if groups:
            groups = groups | {name: [name] for name in new_weights}
        kbest = replace(self.kbest, feature_groups=groups)
        return replace(self, weights=new_weights | self.weights, kbest=kbest)

    def arc_feature_name(self, key: str | int) -> str:
        """Return the feature name for a score on a lattice's arc, given its name or position."""
        if isinstance(key, str):
            return key
        if key < len(self.lattice.arc_features):
            return self.lattice.arc_features[key]
        stem = _ARC_FEATURE_STEMS[self.tool]
        if key > 0 or self.tool == "cdec":  # only cdec numbers the first score too
            return f"{stem}_{key}"
        return stem

    def weighted_arc_features(self) -> list[str]:
        """Return the lattice features that the config names or that have a weight."""
        names = list(self.lattice.arc_features)
        if self.lattice.word_count_feature:
            names.append(self.lattice.word_count_feature)
        default_name = re.compile(_ARC_FEATURE_STEMS[self.tool] + "(_[0-9]+)?")
        names += filter(default_name.fullmatch, self.weights)
        return list(dict.fromkeys(names))

    def detects_lattices(self) -> bool:
        """Return whether a line that looks like a lattice is read as one, even with no option."""
        # cdec always detects lattices. Among cdec models, `has_references` marks those that come
        # from a cdec.ini.
        return self.lattice.lines == "some" or (self.tool == "cdec" and self.input.has_references)

    def tables_with(self, role: Role) -> list[int]:
        """Return the numbers of the tables that have this role."""
        return [number for number, table in enumerate(self.tables) if table.role == role]

    def table_starts(self) -> list[int]:
        """Return the index of each table's first rule, followed by the total count of rules."""
        return [0, *itertools.accumulate(table.rule_count for table in self.tables)]
