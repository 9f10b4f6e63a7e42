"""The table of every option of Moses, cdec and Joshua, and of what we do with it.

An option means the same in a config and on the command line. The tables below write an option as
`name` or `name|alias`. A final `?` marks a switch, whose value is optional, and a final `*` marks
a flag that takes any number of values. Any other flag takes one value.
"""

from __future__ import annotations

import enum
import re
from typing import NamedTuple

# Regular expressions for the values of a switch.
ON = "(?i:true|yes|y|on|1)"
OFF = "(?i:false|no|n|off|0)"

# Joshua's switches that any value turns on, and those that only the value "true" turns on.
JOSHUA_ALWAYS_ON = (
    "lowercase", "project-case", "lattice-decoding", "moses", "segment-oovs", "no-dot-chart",
)  # fmt: skip
JOSHUA_ONLY_TRUE = ("mark-oovs", "use-unique-nbest")


class Use(enum.Enum):
    """What we do with an option."""

    MODEL = enum.auto()  # It shapes the model: `moses.py`, `cdec.py` or `joshua.py` obeys it.
    RUN = enum.auto()  # It shapes input, search or output: `run.py` obeys it.
    HARMLESS = enum.auto()  # It steers the tool's search, memory or log, and is silently ignored.
    NOTICE = enum.auto()  # It asks for something that we lack, and is ignored with a warning.
    REFUSED = enum.auto()  # It would change the translations in a way that we lack: an error.


class Option(NamedTuple):
    """One option of one tool."""

    tool: str
    name: str  # the full name, not an alias
    use: Use
    is_switch: bool
    takes_many_values: bool
    # A regular expression for the values that ask only for what we would do anyway. They earn
    # neither a warning nor an error.
    neutral_values: str
    advice: str  # what to do instead; it is appended to the warning or the error


MODEL, RUN, HARMLESS, NOTICE, REFUSED = Use

_ANY = ".*"

# Advice that several rows share.
_USE_JSON = "--json prints derivations, features and alignments"
_FORESTS = "--forest writes hypergraphs in Moses' text format, and `scfgjit draw` shows the chart"
_NO_SERVER = "there is no server, but each line of standard input is answered as it arrives"
_ONE_FACTOR = "use a model without factors"
_ONE_PER_LINE = "give one sentence per line"
_REMOVE = "remove it to get the best derivation"
_USE_BIPARSE = "`scfgjit biparse` parses sentence pairs"

# A row is (use, options, neutral values, advice); see `Option`. Empty neutral values mean that no
# value is neutral. For a switch the row's pattern is not used: its neutral value is always "off".
_Rows = list[tuple[Use, str, str, str]]
_MOSES: _Rows = [
    (MODEL, """feature* feature-add* feature-overwrite* feature-name-overwrite weight* weight-add*
        weight-file|wf weight-overwrite mapping* max-chart-span* non-terminals* unknown-lhs
        drop-unknown|du? mark-unknown|mu? unknown-word-prefix unknown-word-suffix
        ttable-file* ttable-limit|ttl* lmodel-file* lmodel-oov-feature* weight-t* weight-l*
        weight-w* weight-u* weight-p*""", "", ""),
    (MODEL, "search-algorithm", "3|5|6", ""),
    (MODEL, "inputtype", "0|3", ""),
    (RUN, """input-file|i n-best-list* show-weights? print-id? output-hypo-score?
        print-alignment-info? print-alignment-info-in-n-best? alignment-output-file
        output-search-graph-hypergraph* minimum-bayes-risk|mbr? lminimum-bayes-risk|lmbr?
        consensus-decoding|con?""", "", ""),
    (RUN, "start-translation-id", "0", ""),
    (RUN, "xml-input|xi", "exclusive", ""),
    (RUN, "threads|th cube-pruning-pop-limit|cbp", _ANY, ""),
    (HARMLESS, """config verbose|v description* stack|s stack-diversity|sd beam-threshold|b
        early-discarding-threshold|edt translation-option-threshold|tot rule-limit n-best-factor
        cube-pruning-diversity|cbd cube-pruning-lazy-scoring|cbls? disable-discarding|dd?
        cube-pruning-deterministic-search|cbds? s2t-parsing-algorithm max-phrase-length
        max-partial-trans-opt max-trans-opt-per-coverage distortion-limit|dl distortion* weight-d*
        monotone-at-punctuation|mp? early-distortion-cost|edc? no-cache? clean-lm-cache lmodel-dub*
        use-persistent-cache? persistent-cache-size minphr-memory? minlexr-memory? text-type
        source-label-overlap default-non-term-for-empty-range-only? link-param-count
        report-all-factors? report-all-factors-in-n-best? sort-word-alignment use-alignment-info?
        unpruned-search-graph|usg? include-lhs-in-search-graph|lhssg? print-all-derivations?
        server-port server-log serial? server-maxconn server-maxconn-backlog
        server-keepalive-maxconn server-keepalive-timeout server-timeout session-timeout
        session-cache-size""", "", ""),
    (NOTICE, """translation-details|T tree-translation-details|Ttree translation-all-details|Tall
        report-segmentation|t? report-segmentation-enriched|tt? include-segmentation-in-n-best?
        n-best-trees? output-unknowns""", "", _USE_JSON),
    (NOTICE, "recover-input-path?", "", "--json and k-best lines have the path"),
    (NOTICE, """output-search-graph|osg output-search-graph-extended|osgx output-word-graph|owg*
        output-search-graph-slf|slf output-search-graph-pb|pb lattice-samples*""", "", _FORESTS),
    (NOTICE, """mbr-size mbr-scale lmbr-p lmbr-r lmbr-thetas* lmbr-map-weight lmbr-pruning-factor
        lattice-hypo-set?""", "", "--metric is the only setting of --mbr"),
    (NOTICE, "labeled-n-best-list", ON, "features are always named"),
    (NOTICE, "print-passthrough? print-passthrough-in-n-best?", "", "such tags are words"),
    (NOTICE, "time-out segment-time-out", "-1|0", "--time-limit bounds the time for a sentence"),
    (REFUSED, "server? daemon?", "", _NO_SERVER),
    (REFUSED, "input-factors* output-factors*", "0", _ONE_FACTOR),
    (REFUSED, "placeholder-factor generation-file* weight-generation*", "", _ONE_FACTOR),
    (REFUSED, "factor-delimiter|fd", r"\|+", "remove it, and use a model without factors"),
    (REFUSED, "xml-brackets|xb", "< >", "write the tags with < and >"),
    (REFUSED, "input-scores* weight-i*", "", "give an InputFeature under [feature]"),
    (REFUSED, """mira? phrase-drop-allowed|da? always-create-direct-transopt? references*
        context-string context-weights context-window spe-src spe-trg spe-aln""", "", _REMOVE),
    (REFUSED, "decoding-graph-backoff|dpb*", "0", "remove it to use all tables on every span"),
    (REFUSED, "alternate-weight-setting|aws*", "", "run once for each setting, with --weights"),
]  # fmt: skip
_CDEC: _Rows = [
    (MODEL, """grammar|g weights feature_function|F goal scfg_default_nt|d add_pass_through_rules|P?
        add_extra_pass_through_features|Q scfg_extra_glue_grammar scfg_no_hiero_glue_grammar|n?
        scfg_max_span_limit|S""", "", ""),
    (MODEL, "formalism", "(?i)scfg", ""),
    (RUN, "input", "-", ""),
    (RUN, "k_best|k unique_k_best|r?", "", ""),
    (RUN, "cubepruning_pop_limit|K", _ANY, ""),
    (HARMLESS, """quiet? intersection_strategy|I scale_prune_srclen?
        freeze_feature_set|Z? warn_0_weight? cmph_perfect_feature_hash summary_feature_type
        show_derivations_mask vector_format combine_size|C pb_max_distortion|D ctf_beam_widen
        ctf_num_widenings ctf_no_exhaustive? aligner_use_viterbi?
        remove_intersected_rule_annotations? intersection_strategy2 intersection_strategy3
        cubepruning_pop_limit2 cubepruning_pop_limit3 lextrans_dynasearch? lextrans_use_null?
        lextrans_align_only? tagger_tagset""", "", ""),
    (NOTICE, "beam_prune density_prune", "", "k-best lists come from the whole forest"),
    (NOTICE, "show_config? show_weights? show_feature_dictionary?", "",
        "-show-weights prints the features and their weights"),
    (NOTICE, "show_tree_structure? show_derivations show_joshua_visualization|J? extract_rules", "",
        _USE_JSON),
    (NOTICE, """forest_output|O graphviz? show_cfg_search_space? show_cfg_alignment_space?
        show_target_graph show_partition|z? show_expected_length? feature_expectations?""", "",
        _FORESTS),
    (REFUSED, "aligner|a? show_conditional_prob? cll_gradient|G? get_oracle_forest|o?", "",
        _USE_BIPARSE),
    (REFUSED, """weights2 weights3 feature_function2 feature_function3 summary_feature2
        summary_feature3 density_prune2 density_prune3 beam_prune2 beam_prune3""", "",
        "there is one pass; put its features under feature_function, and its weights in weights"),
    (REFUSED, "summary_feature max_translation_beam|x max_translation_sample|X", "", _REMOVE),
    (REFUSED, "coarse_to_fine_beam_prune", "", "give the finest grammar alone"),
    (REFUSED, "incremental_search", "", "give the LM as feature_function=KLanguageModel FILE"),
    (REFUSED, "per_sentence_grammar_file", "", 'give each line a <seg grammar="FILE"> tag'),
    (REFUSED, "mr_mira_compat?", "", "`scfgjit tune` fits the weights"),
]  # fmt: skip
_JOSHUA: _Rows = [
    (MODEL, """tm* lm* feature-function* default-non-terminal goal-symbol num-translation-options
        mark-oovs? oov-list* weights-file weight-overwrite lowercase? lattice-decoding?""", "", ""),
    (RUN, "input-file n-best-list* show-weights? use-unique-nbest?", "", ""),
    (RUN, "top-n", "0|1", ""),
    (RUN, "output-format", "%s", ""),
    (RUN, "threads|num-parallel-decoders pop-limit", _ANY, ""),
    (HARMLESS, """config|c verbose|v m max-nodes true-oovs-only? amortize? filter-grammar?
        cached-rules-size reordering-limit rescore-forest-weight fragment-map
        server-type use-structured-output? use-tree-nbest? add-combined-cost? use-kenlm?
        use-sent-specific-tm? use-cube-prune? use-beam-and-threshold-prune? regexp-grammar?""",
        "", ""),
    (NOTICE, "include-align-index?", "", _USE_JSON),
    (NOTICE, "maxlen", "200", "a long sentence is translated whole, and not cut off"),
    (NOTICE, "no-dot-chart?", "", "-maxspan holds, though Joshua would not check it"),
    (NOTICE, "project-case?", "", "the output is cased as the rules are"),
    (NOTICE, "moses?", "", "features keep Joshua's names; `scfgjit export --to moses` converts"),
    (NOTICE, "weight-file", "", "Joshua reads only weights-file"),
    (NOTICE, "n-best", "", "Joshua reads only top-n"),
    (NOTICE, "constrain-parse? use-pos-labels? fuzzy-matching?", "", "Joshua never uses it"),
    (NOTICE, "server-port", "0", _NO_SERVER),
    (REFUSED, "search", "cky", "phrase-based models need Joshua or Moses"),
    (REFUSED, "input-type", "plain|0|3", _ONE_PER_LINE),
    (REFUSED, "segment-oovs? source-annotations?", "",
        "remove it, and give one plain sentence per line"),
    (REFUSED, "parse?", "", _USE_BIPARSE),
    (REFUSED, "rescore-forest?", "", _REMOVE),
]  # fmt: skip


def _lookup_key(tool: str, name: str) -> str:
    """Normalise the name of an option. Joshua ignores case, hyphens and underscores."""
    return re.sub(r"[-_\s]", "", name).lower() if tool == "joshua" else name


def _index_options(tool: str, rows: _Rows) -> dict[str, Option]:
    """Return a tool's options by the lookup keys of their names and aliases."""
    options = {}
    for use, spellings, neutral_values, advice in rows:
        for spelling in spellings.split():
            names = spelling.rstrip("?*").split("|")
            is_switch = spelling.endswith("?")
            option = Option(
                tool=tool,
                name=names[0],
                use=use,
                is_switch=is_switch,
                takes_many_values=spelling.endswith("*"),
                neutral_values=OFF if is_switch else neutral_values,
                advice=advice,
            )
            for name in names:
                options[_lookup_key(tool, name)] = option
    return options


OPTIONS = {
    "moses": _index_options("moses", _MOSES),
    "cdec": _index_options("cdec", _CDEC),
    "joshua": _index_options("joshua", _JOSHUA),
}


def find_option(name: str, *tools: str) -> Option | None:
    """Return the option with this name or alias, from the first of the tools that has one."""
    for tool in tools:
        if option := OPTIONS[tool].get(_lookup_key(tool, name)):
            return option
    return None
