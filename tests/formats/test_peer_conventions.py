"""Corners of the peers' configs and files. The expected values follow from the peers' source."""

import math

import pytest

import scfgjit
from tests.helpers import check_translation, near, refusal

MOSES = """[search-algorithm]
3
[max-chart-span]
20
1000
[feature]
UnknownWordPenalty
PhraseDictionaryMemory name=TM num-features=2 path=moses.rules
PhraseDictionaryMemory name=Glue num-features=1 path=moses.glue
[weight]
TM= 1 0
Glue= 0
"""
CDEC = "formalism=scfg\ngrammar=rules\nweights=weights\nadd_pass_through_rules=true\n"
JOSHUA = """tm = thrax -owner pt -maxspan 12 -path rules
feature-function = OOVPenalty
OOVPenalty 1
tm_pt_0 1
"""


@pytest.fixture(autouse=True)
def files(write):
    """Writes the files that the configs name. In each model, "a" is best translated as "A"."""
    write(
        "a [X] ||| A [X] ||| 0.5 1 ||| 0-0\n"
        "a [X] ||| formal [X] ||| 0.25 1 ||| 0-0 ||| 1 1 1 ||| polite 1 w=a 2\n"
        "a a [X] ||| both [X] ||| 1 1 ||| 0-0\n"
        "[X][#] euro [X] ||| EUR [X][#] [X] ||| 1 1 ||| 0-1\n",
        "moses.rules",
    )
    write(
        "<s> [X] ||| <s> [S] ||| 1 ||| 0-0\n[X][S] </s> [X] ||| [X][S] </s> [S] ||| 1 ||| 0-0 1-1\n"
        "[X][S] [X][X] [X] ||| [X][S] [X][X] [S] ||| 2.718 ||| 0-0 1-1\n",
        "moses.glue",
    )
    write("[X] ||| a ||| A ||| 1\n[X] ||| b ||| B ||| 2\n", "rules")
    write("PhraseModel_0 -1\nPassThrough -9\n", "weights")
    write(
        "\\data\\\nngram 1=5\nngram 2=1\n\n\\1-grams:\n"
        + "".join(f"-1\t{word}\t0\n" for word in ("<s>", "</s>", "<unk>", "A", "B"))
        + "\n\\2-grams:\n-0.5\tA B\n\n\\end\\\n",
        "lm",
    )


@pytest.fixture
def best(write):
    """Returns the best translation of a line under the config with the given text."""

    def best(config_text, line):
        decoder = scfgjit.load(write(config_text))
        translation = decoder.translate(line)
        check_translation(decoder, line, translation)
        return translation

    return best


def test_joshuas_phrase_penalty_has_no_value_option(best, caplog):
    config = JOSHUA + "feature-function = PhrasePenalty -owner pt -value 3\n"
    assert best(config, "a b").features["PhrasePenalty"] == 2
    assert "-value is ignored" in caplog.text


@pytest.mark.parametrize(
    ("line", "feature", "value"),
    [
        ("WordPenalty -owner pt -value -1 stray", "WordPenalty", -4),
        ("LanguageModelFF -lm_order 2 -lm_file lm -oov-feature", "lm_0_oov", 0),
        ("LanguageModel -lm_order 2 -lm_file lm -oov_feature false", "lm_0_oov", 1),
    ],
)
def test_joshua_reads_only_the_arguments_that_it_knows(best, line, feature, value):
    config = JOSHUA.replace("= OOVPenalty", "= OOVPenalty -value 5").replace("12", "12 -limit 1")
    features = best(f"{config}feature-function = {line}\n", "a c").features
    assert (features["OOVPenalty"], features.get(feature, 0)) == (-100, value)


def test_joshuas_class_lm_is_refused(write):
    config = write(JOSHUA + "feature-function = LanguageModel -lm_file lm -class_map classes\n")
    assert "'-class_map' is not supported" in refusal(scfgjit.load, config)


def test_a_hash_is_a_label_in_the_files_for_unknown_words(best, write):
    write("# the labels of rare words\n# 0.75\nX 0.25\n", "labels")
    translation = best(MOSES + "[unknown-lhs]\nlabels\n", "5 euro")
    assert (translation.text, translation.score) == ("EUR 5", near(math.log(0.75)))
    write("[X] ||| [#,1] euro ||| EUR [#,1] ||| 0\n", "rules")
    translation = best(JOSHUA + "oov-list = labels\n", "5 euro")
    assert (translation.text, translation.score) == ("EUR 5", near(math.log(0.75)))


def test_a_hash_is_a_label_in_an_inline_oov_list(best, write):
    write("[X] ||| [#,1] euro ||| EUR [#,1] ||| 0\n", "rules")
    assert best(JOSHUA + "oov-list = X 0.25 # 0.75\n", "5 euro").text == "EUR 5"


@pytest.mark.parametrize(
    ("lines", "sparse_score"),
    [("TM_polite= 5", 5), ("[weight-add]\nTM_polite= 5", 5), ("TM_w=a= 3", 6)],
)
def test_moses_takes_sparse_weights_among_the_dense_ones(best, lines, sparse_score):
    translation = best(f"{MOSES}{lines}\n", "a")
    assert (translation.text, translation.score) == ("formal", near(sparse_score + math.log(0.25)))


def test_a_sparse_weight_needs_its_table_and_leaves_dense_scores_alone(best, write, caplog):
    assert "no such feature" in refusal(scfgjit.load, write(MOSES + "TX_polite= 5\n"))
    assert "but 2 weights" in refusal(scfgjit.load, write(MOSES + "TM_polite= 5 6\n"))
    assert best(MOSES + "TM_0= -1\n", "a").text == "A"
    assert "'TM_0' is ignored" in caplog.text


def test_moses_weight_file_has_only_sparse_weights_of_the_lowest_rank(best, write, caplog):
    write("# sparse\nTM_polite 5\nTM_w=a 1\nTM_0 -7\nGlue 9\nTM= -7 -7\n", "sparse")
    write("TM_polite 100\n", "second")
    files = "[weight-file]\nsparse\nsecond\n"
    assert best(MOSES + files, "a").score == near(5 + 2 + math.log(0.25))
    assert best(MOSES + "TM_polite= 1\n" + files, "a").score == near(1 + 2 + math.log(0.25))
    assert "sparse:4: as in Moses, 'TM_0 -7'" in caplog.text


def test_moses_reads_one_file_of_labels_for_unknown_words(best, write):
    write("X 0.25\n", "first")
    write("X 0.5\n", "second")
    assert best(MOSES + "[unknown-lhs]\nfirst\nsecond\n", "c").score == near(math.log(0.25))


def test_moses_weight_overwrite_is_checked_like_the_weights(best, write):
    config = MOSES + "[weight-overwrite]\n"
    assert best(config + "TM= x 0 TM_w=a= 3\n", "a").score == near(6 + math.log(0.25))
    assert "TM has 2 values, but 1 weights" in refusal(scfgjit.load, write(config + "TM= -1\n"))
    assert "no such feature" in refusal(scfgjit.load, write(config + "TX= -1\n"))


def test_text_after_a_moses_section_name_does_not_hide_the_section(best):
    assert best(MOSES + "[stack]\n100\n[drop-unknown] ; no OOVs\n1\n", "a c").text == "A"


def test_an_empty_moses_section_sets_nothing(best, caplog):
    assert best(MOSES + "[drop-unknown]\n[mark-unknown]\n[no-such-option]\n", "a c").text == "A c"
    assert "an empty [drop-unknown] is ignored" in caplog.text


def test_a_short_name_is_no_moses_section(best, caplog):
    assert best(MOSES + "[du]\n1\n", "a c").text == "A c"
    assert "[du] is ignored; write [drop-unknown]" in caplog.text


@pytest.mark.parametrize(("value", "text"), [("y", "A"), ("N", "A c")])
def test_moses_takes_y_and_n_for_booleans(best, value, text):
    assert best(f"{MOSES}[drop-unknown]\n{value}\n", "a c").text == text


def test_moses_span_limits_follow_the_order_of_the_tables(best):
    config = MOSES.replace("20\n1000", "1\n1000") + "[mapping]\n0 T 1\n1 T 0\n"
    translation = best(config, "a a")
    assert (translation.text, translation.score) == ("A A", near(2 * math.log(0.5)))


def test_moses_string_to_tree_decoder_drops_no_word(best, caplog):
    assert best(MOSES.replace("]\n3", "]\n6") + "[drop-unknown]\n1\n", "a c").text == "A c"
    assert "drops no word" in caplog.text


@pytest.mark.parametrize("name", ["RuleTable0", "PhraseDictionaryMemory0"])
@pytest.mark.parametrize(
    "start", ["6", "3\n[feature-name-overwrite]\nPhraseDictionaryMemory RuleTable"]
)
def test_a_moses_feature_is_named_after_the_type_that_replaces_it(best, name, start):
    config = MOSES.replace("]\n3", f"]\n{start}").replace("name=TM ", "").replace("TM=", f"{name}=")
    assert best(config, "a").features[f"{name}_0"] == near(math.log(0.5))


def test_settings_that_change_nothing_in_the_peer_are_accepted(best, write):
    config = MOSES.replace("[weight]", "PhrasePenalty per-phrase-table=false\n[weight]")
    assert best(config, "a").features["PhrasePenalty0"] == 4
    refused = write(config.replace("false", "true"))
    assert "'per-phrase-table=true' in PhrasePenalty" in refusal(scfgjit.load, refused)
    assert best(CDEC + "lextrans_use_null=true\ntagger_tagset=tags\n", "a").text == "A"


@pytest.mark.parametrize(
    ("name", "value"), [("default-non-term-for-empty-range-only", 1), ("source-label-overlap", 2)]
)
def test_options_that_keep_rules_off_an_input_tree_are_refused(best, write, name, value):
    config = f"{MOSES}[{name}]\n{value}\n"
    assert best(config, "a").text == "A"
    assert f":14: {name}" in refusal(scfgjit.load, write(config + "[inputtype]\n3\n"))


@pytest.mark.parametrize(
    ("line", "text", "warns"),
    [
        ("lowercase = false", "A c", True),
        ("mark-oovs = TRUE", "A_OOV C_OOV", False),
        ("mark-oovs = false # as usual", "A C", False),
        ("mark-oovs = 1", "A C", True),
        ("mark-oovs = true # for now", "A C", True),
    ],
)
def test_joshuas_switches(write, caplog, line, text, warns):
    assert scfgjit.load(write(f"{JOSHUA}{line}\n")).translate("A C").text == text
    assert ("as in Joshua" in caplog.text) == warns


def test_joshuas_case_projection_is_refused_where_it_acts(best, write):
    config = JOSHUA + "project-case = true\n"
    assert best(config, "a").text == "A"
    message = refusal(scfgjit.load, write(config + "lowercase = true\n"))
    assert ":5: project-case is not supported" in message


def test_joshuas_weights_file(write, caplog):
    write("[X] ||| a ||| A ||| 1 F=1 G=1\n", "rules")
    write("// tuned\nF 1 ignored\nF 2\nG=4\ntm_pt_0 9\ntm-glue-0= 5\n", "tuned")
    config = JOSHUA + "weights-file = tuned\n"
    weights = scfgjit.load(write(config)).weights
    assert [weights.get(name, 0) for name in ("F", "G", "tm_pt_0", "tm_glue_0")] == [3, 0, 1, 0]
    assert "'G=4' is ignored" in caplog.text
    assert scfgjit.load(write(config + "moses = true\n")).weights["tm_glue_0"] == 5


@pytest.mark.parametrize(
    ("line", "log10"),
    [
        ("feature-function = LanguageModel -lm_order 1 -lm_file lm", -3),
        ("feature-function = StateMinimizingLanguageModel -lm_order 1 -lm_file lm", -2.5),
        ("lm = kenlm 1 true false 100 lm", -2.5),
    ],
)
def test_joshuas_state_minimizing_lm_uses_the_order_of_the_file(best, line, log10):
    assert best(f"{JOSHUA}{line}\n", "a b").features["lm_0"] == log10


def test_only_joshuas_first_penalty_of_a_name_has_a_weight(best):
    lines = ["WordPenalty -value -1", "WordPenalty -value -5", "PhrasePenalty", "PhrasePenalty"]
    config = JOSHUA + "".join(f"feature-function = {line}\n" for line in lines)
    assert best(config + "WordPenalty 1\nPhrasePenalty 10\n", "a").score == -1 - 3 + 10


@pytest.mark.parametrize("config", [JOSHUA.replace("12", "0"), CDEC + "scfg_max_span_limit=0\n"])
def test_a_span_limit_of_zero_does_not_mean_none(write, config):
    assert "0, under which no rule applies" in refusal(scfgjit.load, write(config))


def test_a_joshua_grammar_cannot_pose_as_the_rules_for_unknown_words(write):
    message = refusal(scfgjit.load, write(JOSHUA.replace("-owner pt", "-owner oov")))
    assert ":1: the owner 'oov'" in message


def test_joshua_adds_its_glue_unless_a_grammar_has_that_owner(best, write):
    write("[X] ||| a ||| A ||| 1\n[X] ||| <s> b ||| <s> B ||| 1\n", "rules")
    translation = best(JOSHUA + "tm_glue_0 0.25\n", "a a")
    assert (translation.text, translation.score) == ("A A", -1.5)


def test_a_penalty_on_joshuas_glue_counts_the_rules_of_the_markers(best):
    config = JOSHUA + "feature-function = PhrasePenalty -owner glue\n"
    assert best(config, "a b").features["PhrasePenalty"] == 4


def test_a_feature_function_hides_a_rule_feature_of_its_name(best, write, caplog):
    write("[X] ||| a ||| A ||| PhrasePenalty=2.718 WordPenalty=7\n", "rules")
    config = JOSHUA + "PhrasePenalty 1\n"
    assert best(config, "a").score == near(2.718)
    assert best(config + "feature-function = PhrasePenalty\n", "a").score == 1
    assert "not scored: PhrasePenalty" in caplog.text
    features = best(CDEC + "feature_function=WordPenalty\n", "a").features
    assert features["WordPenalty"] == near(-1 / math.log(10))


def test_joshuas_first_rule_fixes_the_number_of_dense_features(best, write, caplog):
    write("[X] ||| c ||| C ||| F=1\n[X] ||| a ||| A ||| 1 2\n[X] ||| b ||| B ||| 1 2 4\n", "rules")
    write("[X] ||| d ||| D ||| 1 2 4\n", "more")
    config = JOSHUA + "tm_pt_1 1\ntm_pt_2 1\n"
    assert best(config, "b").score == -3
    assert "not scored: tm_pt_2" in caplog.text
    assert best(config + "tm = thrax pt 12 more\n", "d").score == -3
    assert best("tm = thrax pt 12 more\n" + config, "b").score == -7


def test_the_arguments_and_repeats_of_cdecs_penalties(best):
    lines = ["WordPenalty 3", "WordPenalty", "ArityPenalty 1"]
    features = best(CDEC + "".join(f"feature_function={line}\n" for line in lines), "a b").features
    assert features["WordPenalty"] == near(-2 / math.log(10))
    assert [features.get(f"Arity_{n}", 0) for n in range(3)] == [2, 1, 0]


def test_each_cdec_lm_needs_one_file_and_its_own_name(best, write):
    config = CDEC + "feature_function=KLanguageModel lm\nfeature_function=KLanguageModel "
    assert best(config + "-n Second lm\n", "a b").features["Second"] == -2.5
    assert ":6: a second LM named 'LanguageModel'" in refusal(scfgjit.load, write(config + "lm\n"))
    assert "more than one file" in refusal(scfgjit.load, write(config + "-n Second lm lm\n"))


def test_cdecs_unary_glue_applies_after_the_first_word(best, write):
    write(
        "[X] ||| a ||| A ||| 1\n[X] ||| b [S,1] ||| [1] B ||| 1\n[N] ||| n ||| N ||| 1\n", "rules"
    )
    assert best(CDEC, "b a").text == "A B"
    write("[X] ||| [M,1] ||| [1] ||| 2\n[M] ||| [N,1] ||| [1] ||| 2\n", "glue")
    translation = best(CDEC + "scfg_extra_glue_grammar=glue\n", "a n")
    assert (translation.text, translation.score) == ("A N", -6)


def test_cdec_does_not_use_an_indented_rule(best, write, caplog):
    rules = write("[X] ||| a ||| A ||| 3\n  [X] ||| a ||| A ||| 1\n", "rules")
    assert best(CDEC, "a").score == -3
    assert "skipped 1 indented rules" in caplog.text
    assert scfgjit.load(grammar=rules, weights={"PhraseModel_0": -1}).translate("a").score == -1


def test_a_bracketed_source_token_with_an_index_that_cdec_lacks_is_a_word(write):
    write("[X] ||| [1,000] [X,1] ||| thousand [1] ||| 1\n[X] ||| a ||| A ||| 1\n", "rules")
    assert scfgjit.load(write(CDEC)).translate("[1,000] a").text == "thousand A"


def test_moses_uses_the_first_factor_of_a_rules_words(best, write):
    write(
        "a|DT [X] ||| A|DT [X] ||| 1 1 ||| 0-0\nb [X] ||| B|NN | [X] ||| 1 1 |||\n", "moses.rules"
    )
    assert best(MOSES, "a b").text == "A B |"
    assert best(MOSES + "[factor-delimiter]\n||\n", "b").text == "B|NN |"


def test_a_factored_input_word_matches_the_rules_of_its_first_factor(best, write):
    rules = "a|DT [X] ||| A [X] ||| 1 1 |||\nb [X] ||| B [X] ||| 1 1 |||\n"
    write(rules + "b&#124;c [X] ||| whole [X] ||| 1 1 |||\n", "moses.rules")
    assert best(MOSES, "a|DT b|NN b|c d|NN |a").text == "A B whole d|NN |a"
    assert best(CDEC, "a|DT").text == "a|DT"
    assert scfgjit.load(grammar=write(rules)).translate("b|NN").text == "b|NN"


def test_a_rule_with_a_sentence_marker_does_not_replace_cdecs_glue(best, write, caplog):
    rules = "[X] ||| a ||| A ||| 1\n[X] ||| <s> a ||| <s> first ||| 0\n"
    write(rules + "[S] ||| <s> [X,1] </s> ||| <s> [1] </s> ||| -5\n", "rules")
    assert best(CDEC, "a").features == {"PhraseModel_0": 1}
    assert best(CDEC, "a a").features == {"PhraseModel_0": 2, "Glue": 1}
    assert "skipped 2 rules that start with <s>" in caplog.text
    assert best(CDEC + "scfg_no_hiero_glue_grammar=true\n", "a").score == 4


@pytest.mark.parametrize("section", ["[drop-unknown]\n1\n1\n", "[drop-unknown]\n1\n" * 2])
def test_a_moses_switch_with_two_values_is_off(best, section, caplog):
    assert best(MOSES + section, "a c").text == "A c"
    assert "[drop-unknown] is ignored, because it has more than one value" in caplog.text


def test_segment_oovs_is_refused_with_any_value(write):
    config = write(JOSHUA + "segment-oovs = false\n")
    assert ":5: segment-oovs is not supported" in refusal(scfgjit.load, config)
