"""The settings of `train`, `tune` and `enrich`, with their defaults and checks.

Most fields have the name of their flag, with `_` for `-`. Among the exceptions are `dev_targets`
(`--dev-target`), and fields such as `prune` that a `--no-...` flag switches off.

The checks run when a settings object is made, so the commands and `scfgjit.train` refuse the same
input in the same words. `--help` reads the defaults from here, so this module must not import
NumPy.
"""

from __future__ import annotations

import dataclasses
import numbers
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from scfgjit.core.errors import ScfgjitError, whole_number
from scfgjit.core.recipe import METRICS
from scfgjit.formats.pairs.apps import is_app_file
from scfgjit.search.bilingual.settings import MAX_LENGTH as MAX_PARSED_LENGTH
from scfgjit.search.bilingual.settings import Coverage, ParseLimits
from scfgjit.training.features.registry import NAMES_FOR_WITHOUT, OPTIONAL_FEATURES
from scfgjit.training.grammar_kinds import ExtractionMethod, GrammarKind

OPTIMIZERS = ("risk", "mert", "mira")
GRAMMAR_KINDS = tuple(kind.name.lower() for kind in GrammarKind)
TRAINED_GLUES = ("monotone", "abc")  # "abc" glue may also swap the two spans that it joins
BINARIZATIONS = ("left", "right", "none")
SYMMETRIZATIONS = (
    "grow-diag-final-and",
    "grow-diag-final",
    "grow-diag",
    "grow",
    "intersection",
    "union",
)

MANY_WORDS = 1_000_000  # a corpus with more target words counts as large, and gets leaner defaults
MANY_DEV_LINES = 200  # a dev set of this size can tune more than a few weights
# Defaults for Hiero rules, in words: the longest phrase pair, and the shortest gap.
USUAL_SPAN = 10
SHORT_SPAN = 7  # for a large corpus, and for subwords
USUAL_GAP = 2
_SHORT_RULE_SYMBOLS = 4  # a source side of this length is worth extracting in any corpus

# The fields of `Training` that name one file or several.
INPUT_FILES = (
    "source", "target", "pairs", "dev_source", "dev_targets", "dev_pairs", "alignment",
    "target_trees", "lm", "lm_text",
)  # fmt: skip

# The largest values that `train` takes for `--max-length`, `--order` and `--subwords`.
_MAX_TRAINING_LENGTH = 1000
_MAX_ORDER = 12
_MAX_SUBWORDS = 200_000
# Giving the option on the left makes those on the right useless.
_USELESS_WITH = {
    "target_trees": ("parser",),
    "lm": ("lm_text", "order", "lm_prune"),
    "alignment": ("symmetrize",),
}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _check_at_least(settings: object, minimum: int, *names: str) -> None:
    """Check that the named fields are whole numbers of at least `minimum`."""
    for name in names:
        whole_number(_flag(name), getattr(settings, name), minimum)


def _check_choices(settings: object, **choices: Sequence[str]) -> None:
    """Check that each named field has one of its allowed values."""
    for name, allowed in choices.items():
        if getattr(settings, name) not in allowed:
            raise ScfgjitError(f"{_flag(name)} must be one of {', '.join(allowed)}")


def _check_lm_prune(thresholds: Sequence[int], order: int) -> None:
    if isinstance(thresholds, str) or not isinstance(thresholds, Sequence):
        raise ScfgjitError("--lm-prune takes a list of counts, such as 0 0 1")
    counts = [whole_number("--lm-prune", count) for count in thresholds]
    if len(counts) > order:
        raise ScfgjitError(f"--lm-prune has {len(counts)} counts, but the order is {order}")
    if counts != sorted(counts):
        raise ScfgjitError("the counts of --lm-prune may not fall: an n-gram needs its parts")


def check_dev_set(source: object, targets: object) -> None:
    """Raise an error if a dev set has a source without references, or the reverse."""
    if (source is None) == bool(targets):
        raise ScfgjitError("--dev-source and --dev-target go together")


def _grammar_kind(rules: str | None, has_trees: bool) -> GrammarKind:
    if rules not in (None, *GRAMMAR_KINDS):
        raise ScfgjitError(f"--rules must be one of {', '.join(GRAMMAR_KINDS)}")
    return GrammarKind[rules.upper()] if rules else GrammarKind.default(has_trees)


def _check_grammar_options(rules: str | None, given_options: Collection[str]) -> None:
    """Raise an error if the kind of grammar lacks its trees, or has no use for some option."""
    trees = [name for name in ("target_trees", "parser") if name in given_options]
    traits = _grammar_kind(rules, bool(trees)).traits
    if traits.uses_trees and not trees:
        raise ScfgjitError(f"--rules {rules} needs --target-trees or --parser")
    options = [name for kind in GrammarKind for name in kind.traits.options]
    useless = [name for name in options if name in given_options and name not in traits.options]
    if trees and not traits.uses_trees:
        useless += trees
    if useless and (rules or trees):
        cause = f"--rules {rules}" if rules else _flag(trees[0])
        raise ScfgjitError(f"{_flag(useless[0])} has no use with {cause}")
    if useless:
        raise ScfgjitError(f"{_flag(useless[0])} needs --target-trees or --parser")


def _check_combination(given_options: Collection[str], rules: str | None) -> None:
    """Raise an error if some of the named options conflict, or need one that is missing."""

    def first_given(*names: str) -> str | None:
        """Return the flag of the first of these options that is given."""
        return next((_flag(name) for name in names if name in given_options), None)

    for option, useless in _USELESS_WITH.items():
        if option in given_options and (flag := first_given(*useless)):
            raise ScfgjitError(f"{flag} has no use with {_flag(option)}")
    raw_flag = first_given("raw", "pairs")
    if raw_flag and "alignment" in given_options:
        raise ScfgjitError(f"--alignment needs tokenised text, so it cannot go with {raw_flag}")
    if not raw_flag and (flag := first_given("subwords", "dev_pairs")):
        raise ScfgjitError(f"{flag} is for raw text, so it needs --raw or --pairs")
    if "lattice" in given_options and "dev_source" not in given_options:
        raise ScfgjitError("--lattice is for the dev set, so it needs --dev-source")
    if "dev_pairs" in given_options and "dev_source" in given_options:
        raise ScfgjitError("give either --dev-pairs, or --dev-source and --dev-target")
    _check_grammar_options(rules, given_options)


def _changed_fields(settings: Any) -> list[str]:
    """Return the names of a dataclass's fields that are neither at their default nor empty."""
    return [
        field.name
        for field in dataclasses.fields(settings)
        if getattr(settings, field.name) not in (field.default, [])
    ]


def _options_of(settings_class: Any, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that are fields of a dataclass."""
    names = {field.name for field in dataclasses.fields(settings_class)}
    return {name: value for name, value in options.items() if name in names}


@dataclass(frozen=True)
class Extraction:
    """Limits on the rules that are extracted. A gap is a nonterminal on a rule's right side."""

    # A rule's scope is the number of its gap borders that have no source word beside them. None
    # takes the default of the kind of grammar (Hiero or GHKM), and 0 means no limit.
    max_scope: int | None = None
    # For Hiero rules, the words of a phrase pair on each side; see `max_span_for`. GHKM extraction
    # has no such limit, so there it is the limit in decoding; see `Training.decoding_span`.
    max_span: int | None = None
    # For Hiero rules:
    max_symbols: int = 5  # words and gaps of a source side
    max_gaps: int = 2
    min_gap: int | None = None  # the fewest source words that a gap replaces; see `min_gap_for`
    # For GHKM rules. The first three limits apply only to composed rules, not to minimal ones.
    max_rule_size: int = 3  # inner nodes of the tree fragment
    max_rule_depth: int = 3  # the longest chain of inner nodes
    max_nodes: int = 15  # all nodes of the tree fragment
    unary: bool = False  # also extract rules whose source side is a single gap
    phrases: bool = False  # also extract short phrase pairs, whatever the tree says
    # For both:
    prune: bool = True  # drop the least useful rules, if a corpus gives very many

    def __post_init__(self) -> None:
        _check_at_least(
            self, 0, "max_symbols", "max_gaps", "max_rule_size", "max_rule_depth", "max_nodes"
        )
        for name in ("max_span", "min_gap", "max_scope"):
            whole_number(_flag(name), getattr(self, name) or 0)

    def max_span_for(self, target_words: int) -> int:
        """Return `max_span` or, if that is None, the default for a corpus of `target_words`.

        USUAL_SPAN takes twice the work of SHORT_SPAN, and in a large corpus pruning drops the rules
        that it adds.
        """
        if self.max_span is not None:
            return self.max_span
        return SHORT_SPAN if self.prune and target_words > MANY_WORDS else USUAL_SPAN

    def max_symbols_with_two_gaps(self, counts_places: bool) -> int:
        """Return the most source symbols of a rule that has two or more gaps.

        In a large corpus (see `min_gap_for`), the longest such rules are a quarter of the work of
        counting, and pruning keeps hardly any of them. So they get one symbol fewer.
        """
        if self.prune and counts_places and self.max_symbols > _SHORT_RULE_SYMBOLS:
            return self.max_symbols - 1
        return self.max_symbols

    def min_gap_for(self, counts_places: bool) -> int:
        """Return `min_gap` or, if that is None, the default.

        `counts_places` says that the optional feature `places` is on, as it is for a large corpus.
        A rule then counts 1 wherever it occurs, instead of getting a share of its phrase pair's
        count. In that mode a gap may replace a single word, provided that rules are pruned: such
        gaps give many more rules, which would otherwise enlarge the model.
        """
        if self.min_gap is not None:
            return self.min_gap
        return 1 if self.prune and counts_places else USUAL_GAP


@dataclass(frozen=True)
class Tuning:
    """How the weights are tuned on a dev set."""

    optimizer: str = OPTIMIZERS[0]
    iterations: int = 8  # the most rounds of decoding and optimising
    nbest: int = 100  # distinct translations for each line in each iteration
    beam: int = 100
    seed: int = 0
    metric: str = METRICS[0]
    lattice: bool = False  # the dev set's source lines are lattices

    def __post_init__(self) -> None:
        _check_choices(self, optimizer=OPTIMIZERS, metric=METRICS)
        _check_at_least(self, 0, "iterations", "beam", "seed")
        _check_at_least(self, 1, "nbest")


@dataclass(frozen=True)
class Enrichment:
    """How `enrich` re-estimates rules by EM over bilingual parses, and proposes new rules."""

    # Rules that are added so that more pairs parse. These two kinds join neighbouring spans, in
    # their order (`straight`) or in reverse order (`swap`).
    coverage: Coverage = Coverage(straight=True, swap=True)
    passes: int = 2  # of EM over the corpus
    propose: bool = True  # whether the last of those passes proposes new rules
    min_pairs: int = 2  # sentence pairs that must propose a rule for it to be kept
    later_passes: int = 1  # of EM, with the new rules
    leave_one_out: bool = True  # parse each pair without the counts that came from it
    parse_beam: int = 10  # of the bilingual parser; 0 parses exactly, without a beam
    max_length: int = ParseLimits.max_length  # longer pairs are not parsed

    def __post_init__(self) -> None:
        _check_at_least(self, 1, "passes", "min_pairs")
        _check_at_least(self, 0, "later_passes", "parse_beam")
        whole_number("--max-length", self.max_length, 1, MAX_PARSED_LENGTH)


@dataclass(frozen=True)
class Training:
    """All that `train` is asked to do. Texts, alignments, trees and LMs are given as paths."""

    source: str | None = None
    target: str | None = None
    output: str = ""  # the model folder
    extraction: Extraction = Extraction()
    tuning: Tuning = Tuning()
    dev_source: str | None = None
    dev_targets: Sequence[str] = ()  # a file for each set of references
    raw: Sequence[str] = ()  # the two languages, if the text is not tokenised yet
    max_length: int = 100  # a pair with a longer side is skipped
    max_ratio: float = 9.0  # a pair whose sides differ more in length is skipped
    alignment: str | None = None  # the word alignment; with None, training aligns the corpus
    symmetrize: str = SYMMETRIZATIONS[0]
    target_trees: str | None = None
    binarize_trees: str | None = None  # with None, the trees' source decides; see target_trees.py
    lm: str | None = None  # with None, training estimates an LM
    lm_text: Sequence[str] = ()  # text for the estimated LM, besides the target side
    order: int = 4  # of the estimated LM
    lm_prune: Sequence[int] = ()  # by order: n-grams seen at most this often are dropped
    glue: str = "monotone"
    memory: int | None = None  # MB for the whole command; None takes half of the machine's
    quantize: bool = True
    enrich: bool = False
    pairs: Sequence[str] = ()  # files that hold both sides as raw text, such as TSV or TMX
    dev_pairs: Sequence[str] = ()
    # How many subwords to learn for each side. 0 keeps words whole; with None, training decides.
    subwords: int | None = None
    without: Sequence[str] = ()  # names from OPTIONAL_FEATURES, or "all"
    parser: str | None = None  # the spaCy pipeline that gives the target trees
    keep_steps: bool = False  # whether the results of the steps stay after the model is finished
    tm: bool = True  # whether a model of raw text keeps its pairs, as a translation memory
    rules: str | None = None  # one of GRAMMAR_KINDS; with None, GHKM if there are trees
    neural: bool | int = False  # whether to train a neural rescorer; a number is its most epochs
    rule_features: Sequence[Any] = ()  # the `UserFunction`s, which only `scfgjit.train` can give

    def __post_init__(self) -> None:
        if (self.source is None) != (self.target is None) or not (self.source or self.pairs):
            raise ScfgjitError("give --pairs, or --source and --target")
        check_dev_set(self.dev_source, self.dev_targets)
        whole_number("--subwords", self.subwords or 0, 0, _MAX_SUBWORDS)
        _check_combination(_changed_fields(self) + _changed_fields(self.extraction), self.rules)
        whole_number("--max-length", self.max_length, 1, _MAX_TRAINING_LENGTH)
        whole_number("--order", self.order, 1, _MAX_ORDER)
        _check_lm_prune(self.lm_prune, self.order)
        if not set(self.without) <= set(NAMES_FOR_WITHOUT):
            raise ScfgjitError(f"--without takes a list of {', '.join(OPTIONAL_FEATURES)}, or all")
        if not isinstance(self.neural, bool):
            _check_at_least(self, 1, "neural")
        if self.neural and not (self.tuning.iterations and (self.dev_source or self.is_raw)):
            raise ScfgjitError("--neural needs a dev set, and tuning on it")
        if self.neural and self.tuning.lattice:
            raise ScfgjitError("--neural cannot be tuned on lattices")
        if self.memory is not None:
            _check_at_least(self, 1, "memory")
        _check_choices(self, symmetrize=SYMMETRIZATIONS, glue=TRAINED_GLUES)
        if self.binarize_trees is not None:
            _check_choices(self, binarize_trees=BINARIZATIONS)
        if not (isinstance(self.max_ratio, numbers.Real) and self.max_ratio >= 1):
            raise ScfgjitError(f"--max-ratio must be at least 1, not {self.max_ratio!r}")
        if self.raw and (isinstance(self.raw, str) or len(self.raw) != 2):
            raise ScfgjitError("--raw takes two languages, such as de en")

    @property
    def is_raw(self) -> bool:
        """Whether the corpus is raw text, which training must tokenise."""
        return bool(self.raw or self.pairs or (self.source and is_app_file(self.source)))

    @property
    def parses_pairs(self) -> bool:
        """Whether a step parses the sentence pairs with the model, and then rebuilds the model."""
        return self.enrich or self.glue == "abc"

    @property
    def grammar_kind(self) -> GrammarKind:
        """The kind of grammar to train."""
        return _grammar_kind(self.rules, has_trees=bool(self.target_trees or self.parser))

    @property
    def decoding_span(self) -> int:
        """The most source words that a rule of the model may cover in decoding; 0 is no limit."""
        traits = self.grammar_kind.traits
        if traits.method == ExtractionMethod.GHKM and self.extraction.max_span is not None:
            return self.extraction.max_span
        return traits.decoding_span

    @staticmethod
    def of(**options: Any) -> Training:
        """Return the settings for flat options, such as the parsed flags of the command.

        The fields of `Extraction` and `Tuning` are given beside those of `Training`, not nested.

        A value of None means that the option is not given, and unknown names are ignored. An
        option that has no use is refused here even if it is given at its default value.
        """
        given_options = {name: value for name, value in options.items() if value is not None}
        check_dev_set(given_options.get("dev_source"), given_options.get("dev_targets"))
        _check_combination(given_options, given_options.get("rules"))
        given_options["extraction"] = Extraction(**_options_of(Extraction, given_options))
        given_options["tuning"] = Tuning(**_options_of(Tuning, given_options))
        return Training(**_options_of(Training, given_options))
