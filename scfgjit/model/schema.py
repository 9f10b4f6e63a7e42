"""The schema of compiled models: every name that a file stores, and where it lives in memory.

The rows of the tables have these forms:

    Key(name, JSON type, attribute, default)   a key of a JSON object in the file's header
    Array(name, element type, attribute)       an array
    Column(name, type, attribute)              a field of an array's records
    Number(name, attribute)                    an integer in the header

`name` is the name in the file, and must never change. `attribute` is the dotted path to the value
in memory. When a field is renamed or moved in the code, update its `attribute` and nothing else.
Rows are in the order in which files are written. Defaults and allowed values are spelled out here,
so that a change to a constant elsewhere cannot change how a file is read.

`storage.py` saves and opens models by these tables, and `schema_types.py` defines their rows.
docs/compiled-models.md says which changes need a new format version.
"""

from __future__ import annotations

from scfgjit.core.recipe import (
    LanguageModel,
    Limits,
    MemoryRecipe,
    NetworkShape,
    NeuralRecipe,
    Penalty,
    Recipe,
    Role,
    Spelling,
    Table,
    TextRecipe,
)
from scfgjit.core.rule_table import Symbols
from scfgjit.grammar.trie import Grammar
from scfgjit.lm.entries import LanguageModels
from scfgjit.model.model import StoredNetwork
from scfgjit.model.schema_types import (
    BOOLEAN,
    FLOAT,
    INTEGER,
    STRING,
    Array,
    Column,
    Key,
    ListOf,
    MapOf,
    Nullable,
    Number,
    Object,
    OneOf,
)
from scfgjit.tm.stored import StoredMemory

# The keys of the file's JSON header, besides those that `formats/archive.py` adds.
HEADER_KEYS = ("recipe", "numbers", "types")

# The recipe, which is the model's configuration. core/recipe.py says what each field means.
# A key's default is the value for a file that lacks the key.

TOOL = OneOf(("cdec", "joshua", "moses"))
GLUE = OneOf(("monotone", "abc", "none"))
METRIC = OneOf(("bleu", "chrf"))
PASS_THROUGH = OneOf(("all", "unknown", "none"))
WORD_CLASSES = OneOf(("", "length", "digit", "shape"))
LATTICES = OneOf(("", "some", "all"))
PENALTY_UNIT = OneOf(("rules", "source words", "target words", "target words and markers"))
SYMMETRIZATION = OneOf(
    ("grow-diag-final-and", "grow-diag-final", "grow-diag", "grow", "intersection", "union")
)
# What a rule table is for; `Role` in core/recipe.py explains each value.
ROLE = OneOf(
    ("rules", "glue", "monotone", "abc", "none", "original", "pass-through", "terms", "system"),
    convert=Role,
)

TABLE = Object(
    Table,
    Key("role", ROLE, "role"),
    Key("owner", STRING, "owner", default=""),
    Key("size", INTEGER, "rule_count", default=0),
    Key("table_limit", INTEGER, "table_limit", default=0),
    Key("max_span", INTEGER, "max_span", default=0),
    Key("anchor", INTEGER, "anchor_position", default=-1),
    Key("only_anchored", BOOLEAN, "starts_only_at_anchor", default=False),
    Key("hidden", BOOLEAN, "is_hidden", default=False),
)

PENALTY = Object(
    Penalty,
    Key("feature", STRING, "feature"),
    Key("unit", PENALTY_UNIT, "unit"),
    Key("value", FLOAT, "value_per_unit"),
    Key("owners", Nullable(ListOf(STRING)), "owners", default=None),
    Key("min_rank", INTEGER, "min_rank", default=0),
    Key("max_rank", INTEGER, "max_rank", default=1 << 30),
)

LANGUAGE_MODEL = Object(
    LanguageModel,
    Key("feature", STRING, "feature"),
    Key("scale", FLOAT, "scale", default=1.0),
    Key("unknown_feature", Nullable(STRING), "oov_feature", default=None),
    Key("is_of_classes", BOOLEAN, "is_class_lm", default=False),
)

LIMITS = Object(
    Limits,
    Key("max_span", Nullable(INTEGER), "max_span", default=None),
    Key("table_limit", Nullable(INTEGER), "table_limit", default=None),
    Key("max_scope", INTEGER, "max_scope", default=3),
    Key("glue", GLUE, "glue", default="monotone"),
    Key("ban_negative_unary", BOOLEAN, "ban_negative_unary", default=False),
)

SPELLING = Object(
    Spelling,
    Key("letters", STRING, "word_internal_marks", default=""),
    Key("clitics", ListOf(STRING), "clitics", default=[]),
    Key("is_dense", BOOLEAN, "is_unspaced", default=False),
    Key("has_dotless_i", BOOLEAN, "has_dotless_i", default=False),
    Key("has_capitals", BOOLEAN, "has_capitals", default=True),
    Key("capitalises_nouns", BOOLEAN, "capitalises_nouns", default=False),
    Key("names", STRING, "cased_words", default=""),
    Key("abbreviations", ListOf(STRING), "abbreviations", default=[]),
    Key("short_words", ListOf(STRING), "non_abbreviations", default=[]),
    Key("splits_words", BOOLEAN, "uses_subwords", default=False),
    Key("pieces", STRING, "subword_scores", default=""),
    Key("words", STRING, "whole_words", default=""),
)

TEXT_RECIPE = Object(
    TextRecipe,
    Key("source", SPELLING, "source", default={}),
    Key("target", SPELLING, "target", default={}),
    Key("signs", ListOf(STRING), "source_punctuation", default=[]),
    Key("capitals", ListOf(BOOLEAN), "capitalises_by_opening", default=[]),
    Key("raises", INTEGER, "capital_transfer", default=0),
    Key("quotes", Nullable(MapOf(ListOf(STRING))), "quote_styles", default=None),
    Key("target_words", STRING, "target_words", default=""),
)

MEMORY_RECIPE = Object(
    MemoryRecipe,
    Key("stamp", STRING, "stamp"),
    Key("symmetrize", SYMMETRIZATION, "symmetrize"),
    Key("label", STRING, "label"),
    Key("rates", MapOf(FLOAT), "rates_per_character", default={}),
)

NETWORK_SHAPE = Object(
    NetworkShape,
    Key("width", INTEGER, "width"),
    Key("heads", INTEGER, "heads"),
    Key("hidden_width", INTEGER, "hidden_width"),
    Key("encoder_layers", INTEGER, "encoder_layers"),
    Key("decoder_layers", INTEGER, "decoder_layers"),
)

NEURAL_RECIPE = Object(
    NeuralRecipe,
    Key("version", OneOf(("1",)), "version"),
    Key("shape", NETWORK_SHAPE, "shape"),
    Key("vocabulary", STRING, "vocabulary"),
    Key("list_size", INTEGER, "list_size"),
)

RECIPE = Object(
    Recipe,
    Key("tool", TOOL, "tool"),
    Key("weights", MapOf(FLOAT), "weights", default={}),
    Key("tables", ListOf(TABLE), "tables", default=[]),
    Key("penalties", ListOf(PENALTY), "penalties", default=[]),
    Key("lms", ListOf(LANGUAGE_MODEL), "lms", default=[]),
    Key("limits", LIMITS, "limits", default={}),
    Key("goal", Nullable(STRING), "goal_label", default=None),
    Key("pass_through", PASS_THROUGH, "oov.pass_through", default="unknown"),
    Key("word_classes", WORD_CLASSES, "oov.table_chosen_by", default=""),
    Key("copy_suffix", STRING, "oov.suffix", default=""),
    Key("mark_before", STRING, "oov.printed_prefix", default=""),
    Key("mark_after", STRING, "oov.printed_suffix", default=""),
    Key("lowercases", BOOLEAN, "input.lowercase", default=False),
    Key("tree_input", BOOLEAN, "input.allows_trees", default=False),
    Key("has_references", BOOLEAN, "input.has_references", default=False),
    Key("lattices", LATTICES, "lattice.lines", default=""),
    Key("arc_features", ListOf(STRING), "lattice.arc_features", default=[]),
    Key("arc_word_feature", Nullable(STRING), "lattice.word_count_feature", default=None),
    Key("raw_source", Nullable(STRING), "raw.source_language", default=None),
    Key("raw_target", Nullable(STRING), "raw.target_language", default=None),
    Key("text", Nullable(TEXT_RECIPE), "raw.text_recipe", default=None),
    Key("stand_ins", STRING, "oov.stand_in_words", default=""),
    Key("has_compounds", BOOLEAN, "oov.splits_compounds", default=False),
    Key("metric", METRIC, "tuning_metric", default="bleu"),
    Key("beam", INTEGER, "default_beam", default=0),
    Key("groups", MapOf(ListOf(STRING)), "kbest.feature_groups", default={}),
    Key("untuned", ListOf(STRING), "kbest.untuned_features", default=[]),
    Key("memory", Nullable(MEMORY_RECIPE), "memory", default=None),
    Key("confidence", MapOf(FLOAT), "confidence_weights", default={}),
    Key("neural", Nullable(NEURAL_RECIPE), "neural", default=None),
)

# The arrays and numbers. Their paths start at a `Model`, with one of these attributes.
MODEL_PARTS: dict[str, type] = {
    "symbols": Symbols,
    "lms": LanguageModels,
    "grammar": Grammar,
    "memory": StoredMemory,
    "network": StoredNetwork,
}

# The record of a node in the trie of source sides: `PATTERN` in grammar/trie.py.
_PATTERN = (
    Column("key", "<i8", "key"),
    Column("next_symbols", "<u4", "next_symbols"),
    Column("listing", "<u4", "listing"),
)
# The record of a unary rule: `UNARY` in grammar/trie.py.
_UNARY = (
    Column("table", "<i4", "table"),
    Column("label", "<i4", "label"),
    Column("child", "<i4", "child"),
)
# The record of the perfect hash for the n-grams of one length: `_LEVEL` in lm/slots.py.
_LM_LEVEL = (
    Column("first", "<i4", "first"),
    Column("size", "<i4", "size"),
    Column("first_bucket", "<i4", "first_bucket"),
    Column("buckets", "<i4", "buckets"),
    Column("salt", "<i8", "salt"),
)

# Format version 1 stores the vocabularies in the same way; see version1.py for the rest of it.
VOCABULARY_ARRAYS = (
    Array("words.spellings", "|u1", "symbols.words.spellings"),
    Array("words.ends", "<i8", "symbols.words.ends"),
    Array("words.table.keys", "<i8", "symbols.words.table.keys"),
    Array("words.table.slots", "<u4", "symbols.words.table.slots"),
    Array("labels.spellings", "|u1", "symbols.labels.spellings"),
    Array("labels.ends", "<i8", "symbols.labels.ends"),
    Array("labels.table.keys", "<i8", "symbols.labels.table.keys"),
    Array("labels.table.slots", "<u4", "symbols.labels.table.slots"),
    Array("features.spellings", "|u1", "symbols.features.spellings"),
    Array("features.ends", "<i8", "symbols.features.ends"),
    Array("features.table.keys", "<i8", "symbols.features.table.keys"),
    Array("features.table.slots", "<u4", "symbols.features.table.slots"),
)

# `LanguageModels` in lm/entries.py explains these, and `Slots` in lm/slots.py the last two, which
# are the perfect hash of the n-grams.
LM_ARRAYS = (
    Array("lms.unigrams", "<i4", "lms.unigrams"),
    Array("lms.entries", "|u1", "lms.entries"),
    Array("lms.codebook", "<f4", "lms.codebook"),
    Array("lms.slots.levels", _LM_LEVEL, "lms.slots.levels"),
    Array("lms.slots.pilots", "<u2", "lms.slots.pilots"),
)

# `Grammar` in grammar/trie.py explains these, and `RuleStore` in grammar/store.py those under
# `grammar.rules`.
GRAMMAR_ARRAYS = (
    Array("grammar.patterns", _PATTERN, "grammar.patterns"),
    Array("grammar.listings", "|u1", "grammar.listings"),
    Array("grammar.label_number", "<i4", "grammar.label_number"),
    Array("grammar.unary", _UNARY, "grammar.unary"),
    Array("grammar.scope_counts", "<i8", "grammar.scope_counts"),
    Array("grammar.origin", "<i4", "grammar.origin"),
    Array("grammar.need", "|u1", "grammar.need"),
    Array("grammar.label_outlook", "<f4", "grammar.label_outlook"),
    Array("grammar.rules.data", "|u1", "grammar.rules.data"),
    Array("grammar.rules.block_starts", "<i8", "grammar.rules.block_starts"),
    Array("grammar.rules.starts", "<u4", "grammar.rules.starts"),
    Array("grammar.rules.codebook", "<f4", "grammar.rules.codebook"),
    Array("grammar.rules.shapes", "<i8", "grammar.rules.layout_starts", is_optional=True),
    Array("grammar.rules.word_features", "<i4", "grammar.rules.word_features", is_optional=True),
    Array("grammar.rules.word_values", "|i1", "grammar.rules.word_values", is_optional=True),
)

# `StoredMemory` in tm/stored.py leads to the classes that explain these.
MEMORY_ARRAYS = (
    Array("memory.texts.dictionary", "|u1", "memory.texts.dictionary", is_optional=True),
    Array("memory.texts.blocks", "|u1", "memory.texts.blocks", is_optional=True),
    Array("memory.texts.block_starts", "<i8", "memory.texts.block_starts", is_optional=True),
    Array("memory.texts.keys", "<u4", "memory.texts.keys", is_optional=True),
    Array("memory.texts.key_pairs", "<u4", "memory.texts.key_pairs", is_optional=True),
    Array("memory.pairs.data", "|u1", "memory.pairs.data", is_optional=True),
    Array("memory.pairs.starts", "<u4", "memory.pairs.starts", is_optional=True),
    Array("memory.pairs.source_lengths", "|u1", "memory.pairs.source_lengths", is_optional=True),
    Array("memory.index.starts", "<u4", "memory.index.starts", is_optional=True),
    Array("memory.index.lists", "|u1", "memory.index.lists", is_optional=True),
    Array("memory.counts.partner_starts", "<u4", "memory.counts.partner_starts", is_optional=True),
    Array("memory.counts.partners", "<u4", "memory.counts.partners", is_optional=True),
    Array("memory.counts.linked", "|u1", "memory.counts.linked", is_optional=True),
    Array("memory.counts.unlinked", "|u1", "memory.counts.unlinked", is_optional=True),
    Array("memory.counts.token_totals", "<f4", "memory.counts.token_totals", is_optional=True),
    Array(
        "memory.counts.unlinked_totals", "<f4", "memory.counts.unlinked_totals", is_optional=True
    ),
    Array("memory.counts.jumps", "<f4", "memory.counts.jumps", is_optional=True),
    Array("memory.counts.fertilities", "<f4", "memory.counts.fertilities", is_optional=True),
    Array("memory.counts.shapes", "|u1", "memory.counts.shapes", is_optional=True),
    Array("memory.folded", "|u1", "memory.embedded", is_optional=True),
)

NETWORK_ARRAY = Array("network.weights", "|u1", "network.weights", is_optional=True)

ARRAYS = (*VOCABULARY_ARRAYS, *LM_ARRAYS, *GRAMMAR_ARRAYS, *MEMORY_ARRAYS, NETWORK_ARRAY)

# These are fields of the same classes as the arrays. Most describe the byte layout of an n-gram.
NUMBERS = (
    Number("lms.count", "lms.model_count"),
    Number("lms.ngram_count", "lms.ngram_count"),
    Number("lms.slots.has_filters", "lms.slots.has_filters"),
    Number("lms.first_top", "lms.first_top_ngram"),
    Number("lms.inner_bytes", "lms.inner_entry_bytes"),
    Number("lms.top_bytes", "lms.top_entry_bytes"),
    Number("lms.link_mask", "lms.link_mask"),
    Number("lms.suffix_shift", "lms.suffix_shift"),
    Number("lms.values_at", "lms.values_offset"),
    Number("lms.value_bytes", "lms.value_bytes"),
    Number("lms.filter_at", "lms.filter_offset"),
    Number("lms.filter_mask", "lms.filter_mask"),
    Number("grammar.max_rank", "grammar.max_rank"),
)
