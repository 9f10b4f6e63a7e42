"""One small model in each tool's form, with scores worked out from the tools' conventions."""

import math

import pytest

import scfgjit
from scfgjit.cli import main
from tests.helpers import check_translation, near, refusal
from tests.naive.lm import NaiveLm

LM = NaiveLm(
    2, {(w,): (-1.0, 0) for w in ["<s>", "</s>", "<unk>", "A", "B"]} | {("A", "B"): (-0.5, 0)}
)
LOG10_E = 1 / math.log(10)

MOSES = """[search-algorithm]
3
[mapping]
0 T 0
1 T 1
[max-chart-span]
20
1000
[feature]
UnknownWordPenalty
WordPenalty
PhrasePenalty
PhraseDictionaryMemory name=TM num-features=2 path=moses.rules  # a comment
PhraseDictionaryMemory name=Glue num-features=1 path=moses.glue
KENLM name=LM0 path=lm order=2
[weight]
TM= 1 0.5
WordPenalty0= -0.25
PhrasePenalty0= 0.125
LM0= 2
"""
OLD_MOSES = """[search-algorithm]
3
[max-chart-span]
20
1000
[ttable-file]
6 0 0 2 moses.rules
6 0 0 1 moses.glue
[lmodel-file]
0 0 2 lm
[weight-t]
1
0.5
0
[weight-l]
2
[weight-w]
-1
[weight-d]
0.3
"""
CDEC = """formalism=scfg
grammar=hiero.rules
weights=weights
add_pass_through_rules=true
feature_function=WordPenalty
feature_function=ArityPenalty
feature_function=KLanguageModel lm
"""
JOSHUA = """tm = thrax -owner pt -maxspan 12 -path hiero.rules
feature-function = LanguageModel -lm_type kenlm -lm_order 2 -lm_file lm
feature-function = OOVPenalty
feature-function = WordPenalty
feature-function = PhrasePenalty -owner pt
lm_0 2
tm_pt_0 1
tm_glue_0 0.5
OOVPenalty 1
WordPenalty -1
PhrasePenalty 0.125
"""


@pytest.fixture
def config(write):
    """Writes the files that the configs above name, and returns `write` for the config itself."""
    write(LM.arpa(), "lm")
    write("[X] ||| a ||| A ||| 1\n[X] ||| b ||| B ||| 2\n", "hiero.rules")
    write(
        "a [X] ||| A [X] ||| 0.5 0.25 ||| 0-0\nb [X] ||| B [X] ||| 1 1 ||| 0-0\n"
        "[X][X] [X] ||| B [X][X] [X] ||| 99 99 ||| 0-1\n",
        "moses.rules",
    )
    write(
        "<s> [X] ||| <s> [S] ||| 1 ||| 0-0\n[X][S] </s> [X] ||| [X][S] </s> [S] ||| 1 ||| 0-0 1-1\n"
        "[X][S] [X][X] [X] ||| [X][S] [X][X] [S] ||| 2.718 ||| 0-0 1-1\n",
        "moses.glue",
    )
    write("PhraseModel_0 -1\nGlue=0.5\nLanguageModel\t2\nPassThrough -9\nArity_1 0.25\n", "weights")
    return write


def features_of(path, line="a b c"):
    """Return the text, features and score of the best translation under a config."""
    decoder = scfgjit.load(path)
    best = decoder.translate(line)
    check_translation(decoder, line, best)
    return best.text, best.features, best.score


def test_moses(config):
    text, features, score = features_of(config(MOSES))
    expected = {
        "TM_0": math.log(0.5), "TM_1": math.log(0.25), "Glue": 3 * math.log(2.718),
        "LM0": -3.5 * math.log(10), "WordPenalty0": -5, "PhrasePenalty0": 8, "UnknownWordPenalty0": -100,
    }  # fmt: skip
    assert (text, features) == ("A B c", near(expected))
    assert score == near(
        sum(w * v for w, v in zip([1, 0.5, 1, 2, -0.25, 0.125, 1], expected.values()))
    )


def test_a_repeated_label_for_unknown_words_gives_one_rule(config):
    config("X 0.25\nX 0.5\nX 0.125\n", "labels")
    # Moses makes a rule of each line, so the best wins. Joshua keeps only the lowest value.
    for text, probability in [
        (MOSES + "[unknown-lhs]\nlabels\n", 0.5),
        (JOSHUA + "oov-list = labels\n", 0.125),
    ]:
        (only,) = scfgjit.load(config(text)).nbest("c", 5)
        assert near(math.log(probability)) in list(only.features.values())


def test_moses_unknown_word_options(config):
    config("NN 0.5\nX 0.25\n", "labels")
    _, features, _ = features_of(config(MOSES + "[unknown-lhs]\nlabels\n"))
    assert features["UnknownWordPenalty0"] == near(math.log(0.25))
    assert features_of(config(MOSES + "[drop-unknown]\n1\n"), "a c c3")[0] == "A c3"


def test_moses_marks_unknown_words_only_in_print(config):
    decoder = scfgjit.load(config(MOSES + "[mark-unknown]\n1\n[unknown-word-suffix]\n?\n"))
    best = decoder.translate("a b c")
    assert (best.text, best.score) == ("A B UNKc?", features_of(config(MOSES))[2])


def test_the_old_format_of_moses(config):
    assert dict(scfgjit.load(config(OLD_MOSES)).weights) == near(
        {
            "PhraseDictionaryMemory0_0": 1, "PhraseDictionaryMemory0_1": 0.5, "PhraseDictionaryMemory1": 0,
            "SRILM0": 2 * LOG10_E, "WordPenalty0": -LOG10_E, "UnknownWordPenalty0": 1,
        }
    )  # fmt: skip


@pytest.mark.parametrize(("kind", "log10"), [("KENLM", -3.5), ("SRILM", -4), ("IRSTLM", -4)])
def test_only_kenlm_reads_past_the_given_order(config, kind, log10):
    path = config(MOSES.replace("KENLM", kind).replace("order=2", "order=1"))
    assert features_of(path)[1]["LM0"] == near(log10 / LOG10_E)


def test_ttable_limit_holds_only_in_the_old_format(config, caplog):
    config("a [X] ||| A [X] ||| 1 1 |||\na [X] ||| B [X] ||| 1 0.5 |||\n", "moses.rules")
    for text, count in [(OLD_MOSES, 1), (MOSES, 2)]:
        assert len(scfgjit.load(config(text + "[ttable-limit]\n1\n")).nbest("a", 5)) == count
    assert caplog.text.count("use table-limit=") == 1


def test_moses_sections_that_change_other_sections(config):
    text = MOSES.replace("KENLM", "DALM").replace("PhrasePenalty\n", "") + (
        "[feature-name-overwrite]\nDALM SRILM\n[feature-overwrite]\nLM0 order=1\n"
        "[feature-add]\nPhrasePenalty\n[weight-add]\nGlue= 3\nLM0= 9\n[weight-overwrite]\nTM= x 4\n"
    )
    weights = scfgjit.load(config(text)).weights
    assert [weights[name] for name in ("TM_0", "TM_1", "Glue", "LM0")] == [1, 4, 3, 2]
    assert features_of(config(text))[1]["LM0"] == near(-4 / LOG10_E)


@pytest.mark.parametrize(
    ("text", "more"),
    [
        (MOSES.replace("name=Glue", "name=Glue filterable=false cache-size=0"), "[s]\n9\n[mbr]\nfalse\n[n-best-list]\nout\n2\n"),
        (CDEC, "freeze_feature_set=true\nk_best=3\ninput=gone\nforest_output=out\n"),
        (JOSHUA, "filter_grammar = true\nparse = False\ntopN = 4\nn-best-list = out 2\n"),
    ],
)  # fmt: skip
def test_options_of_a_run_leave_the_model_alone(config, text, more, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert features_of(config(text + more)) == features_of(config(text))
    assert not (tmp_path / "out").exists()


def test_a_reference_is_not_translated(config, caplog):
    assert scfgjit.load(config(CDEC)).translate("a ||| b").text == "A"
    assert "is not forced" not in caplog.text
    assert scfgjit.load(config(JOSHUA)).translate("a ||| b").text == "A"
    assert "is not forced" in caplog.text


def test_tree_input(config, caplog):
    line = '<tree label="S"><tree label="N">a</tree> <n translation="C">a</n> b </tree>'
    assert scfgjit.load(config(MOSES + "[inputtype]\n3\n")).translate(line).text == "A C B"
    assert "tree tags" not in caplog.text
    assert "tree" in scfgjit.load(config(MOSES)).translate(line).text and "tree tags" in caplog.text


def test_an_empty_weights_file_is_named(config, caplog):
    path = config("# none yet\n\n", "weights")
    assert scfgjit.load(config(CDEC)).translate("a").score == 0
    assert f"{path}: the weights file is empty" in caplog.messages


@pytest.mark.parametrize("tool", ["cdec", "joshua"])
def test_without_weights_passing_through_is_the_last_resort(write, tool):
    grammar = write("[X] ||| il pleut ||| it rains ||| p=-7\n")
    assert scfgjit.load(grammar=grammar, format=tool).translate("il pleut !").text == "it rains !"


def test_cdec(config):
    text, features, score = features_of(config(CDEC))
    expected = {
        "PhraseModel_0": 3, "Glue": 2, "LanguageModel": -3.5, "LanguageModel_OOV": 1, "PassThrough": 1,
        "WordPenalty": -3 * LOG10_E, "Arity_0": 3, "Arity_1": 1, "Arity_2": 2,
    }  # fmt: skip
    assert (text, features, score) == ("A B c", near(expected), near(-3 + 1 - 7 - 9 + 0.25))


def test_cdec_pass_through_options(config, caplog):
    _, features, _ = features_of(
        config(CDEC + "add_extra_pass_through_features=3\n"), "c cc cccccccc"
    )
    assert [features[f"PassThrough_{k}"] for k in (1, 2, 3)] == [1, 1, 1]
    assert features_of(config(CDEC.replace("add_pass_through_rules=true", "")))[0] == "A B c"
    assert "no full parse" in caplog.text


def test_joshua(config):
    text, features, score = features_of(config(JOSHUA))
    expected = {
        "tm_pt_0": -3, "tm_glue_0": 3, "lm_0": -3.5, "OOVPenalty": -100, "WordPenalty": -5 * LOG10_E,
        "PhrasePenalty": 2,
    }  # fmt: skip
    assert (text, features) == ("A B c", near(expected))
    assert score == near(-3 + 1.5 - 7 - 100 + 5 * LOG10_E + 0.25)


def test_joshua_options(config):
    assert features_of(config(JOSHUA + "lower-case = true\n"), "B C")[0] == "B c"
    assert features_of(config(JOSHUA + "mark_OOVs = true\n"))[0] == "A B c_OOV"
    assert features_of(config(JOSHUA + "oov-list = X 0.5\n"), "c")[1]["OOVPenalty"] == near(
        math.log(0.5)
    )
    assert features_of(config(JOSHUA.replace("order 2", "order 1")))[1]["lm_0"] == -4
    second = features_of(config(JOSHUA + "lm = kenlm 1 false false 100 lm\nlm_1 1\n"))[1]
    assert (second["lm_0"], second["lm_1"]) == (-3.5, -4)
    config("[X] ||| -lsb- ||| -rsb- ||| 1\n", "hiero.rules")
    assert scfgjit.load(config(JOSHUA)).translate("[ |").text == "] |"


def test_an_export_to_joshua_still_lowercases(config, tmp_path):
    assert (
        main.run(
            [
                "export",
                str(config(JOSHUA + "lowercase = true\n")),
                "--to",
                "joshua",
                "-o",
                str(tmp_path / "out"),
            ]
        )
        == 0
    )
    assert scfgjit.load(tmp_path / "out").translate("B C").text == "B c"


def test_paths_resolve_from_the_configs_folder_or_the_working_directory(
    config, tmp_path, monkeypatch
):
    (tmp_path / "inner").mkdir()
    inner = config(CDEC, "inner/cdec.ini")
    assert "no file 'weights'" in refusal(scfgjit.load, inner)
    monkeypatch.chdir(tmp_path)
    assert scfgjit.load("inner").translate("a").text == "A"


def test_the_table_limit_ranks_by_features_and_the_lm_on_the_rules_words(load):
    grammar = (
        "[X] ||| a ||| B A ||| F=0\n[Y] ||| a ||| A B ||| F=-0.25\n[X] ||| a ||| A A ||| F=-1\n"
    )
    for limit, texts in [(1, {"A B"}), (2, {"A B", "B A"}), (0, {"A B", "B A", "A A"})]:
        decoder = load(grammar, LM.arpa(), {"F": 1, "LanguageModel": 1}, table_limit=limit)
        assert {t.text for t in decoder.nbest("a", 9)} == texts


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (MOSES.replace("WordPenalty\nPhrase", "WordPenalty\nRuleScope\nPhrase"), 12, "'RuleScope' is not supported"),
        (MOSES.replace("order=2", "factor=1"), 15, "'factor=1' in KENLM is not supported"),
        (MOSES + "[decoding-graph-backoff]\n1\n", 21, "backoff] with '1' is not supported; remove"),
        (MOSES + "[weight-t]\n1\n", 22, "cannot be mixed"),
        (MOSES + "[feature-overwrite]\nT path=x\n", 22, "no feature is named 'T'"),
        (MOSES.replace("Memory name=TM", "OnDisk name=TM"), 13, "give the rules as text"),
        (MOSES.replace("KENLM", "RANDLM"), 15, "as an ARPA file"),
        (OLD_MOSES.replace("6 0 0 2", "2 0 0 2"), 7, "give the rules as text"),
        (OLD_MOSES.replace("6 0 0 2", "0 0 2"), 7, "expected TYPE"),
        (OLD_MOSES.replace("0.5\n0\n", "0.5\n"), 8, "too few weights"),
        (JOSHUA.replace("hiero.rules", "."), 1, "a packed grammar is not supported; give"),
        (CDEC + "misspelt=1\n", 8, "'misspelt' is not supported"),
        (MOSES.replace("3\n[mapping]", "0\n[mapping]"), 2, "phrase-based"),
        (MOSES.replace("1 T 1", "1 T 2"), 5, "names table 2"),
        (MOSES.replace("TM= 1 0.5", "TM= 1"), 17, "TM has 2 values, but 1 weights"),
        (MOSES.replace("LM0= 2", "LM1= 2"), 20, "no such feature"),
        (MOSES.replace("LM0= 2", "LM0= two"), 20, "'two' is not a finite number"),
        (MOSES.replace("\n20\n", "\n-1\n"), 7, "not a whole number"),
        (CDEC + "feature_function=RuleShape\n", 8, "'RuleShape' is not supported"),
        (CDEC.replace("Model lm", "Model -x lm"), 7, "-x of KLanguageModel"),
        (CDEC + "weights2=w\n", 8, "weights2 with 'w' is not supported; there is one pass"),
        (CDEC.replace("scfg", "pb"), 1, "only scfg"),
        (CDEC + "nonsense\n", 8, "expected key=value"),
        (JOSHUA + "feature-function = TargetBigram\n", 12, "'TargetBigram' is not supported"),
        (JOSHUA + "lm_0 inf\n", 12, "not a finite number"),
        (JOSHUA.replace("thrax", "phrase"), 1, "only thrax and hiero"),
        ("hello\n", 1, "neither a compiled model"),
        ("[X] ||| a ||| b ||| 1\n", 1, "--grammar"),
    ],
)  # fmt: skip
def test_a_bad_config_is_refused_with_its_line(config, text, line, cause):
    path = config(text)
    message = refusal(scfgjit.load, path)
    assert message.startswith(f"{path}:{line}: ") and cause in message


def test_loose_files_take_the_conventions_of_their_format(config, tmp_path):
    def features(rules, weights):
        grammars = [tmp_path / name for name in rules.split()]
        decoder = scfgjit.load(grammar=grammars, lm=tmp_path / "lm", weights=config(weights))
        return decoder.translate("b").features

    assert features("hiero.rules", "PhraseModel_0 1")["PhraseModel_0"] == 2
    assert features("hiero.rules", "tm_pt_0 1")["tm_pt_0"] == -2
    moses = features("moses.rules moses.glue", "TranslationModel0= -1 -1")
    assert (moses["WordPenalty0"], moses["TranslationModel1"]) == (-3, near(math.log(2.718)))
