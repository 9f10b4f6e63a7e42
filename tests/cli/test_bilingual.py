"""The commands biparse and enrich."""

import json

import scfgjit
from scfgjit.export.moses import export_moses
from scfgjit.grammar import store
from scfgjit.training.enrich import em, features, itg, proposals
from tests.cli.test_training import DEV, ITS_TRANSLATION, TEXT, UNSEEN
from tests.helpers import DEMO_INPUT, check_translation, model_of, near


def test_forced_decoding_finds_what_decoding_found(demo, run, write):
    best = [demo.translate(line) for line in DEMO_INPUT]
    source = write("\n".join([*DEMO_INPUT, "hund", "hund " * 101]))
    files = "--source", source, "--target", write("\n".join([*map(str, best), "cat", "dog"]))
    printed = run("biparse", *files, "--json", "--threads", 2)
    *parsed, wrong, long = map(json.loads, printed.out.splitlines())
    for line, fields, translation in zip(DEMO_INPUT, parsed, best, strict=True):
        same = [t for t in demo.nbest(line, 10_000) if t.text == translation.text]
        assert (fields["text"], fields["score"]) == (translation.text, near(translation.score))
        assert fields["derivation"] == translation.derivation.to_dict()
        assert fields["derivations"] == len(same) and fields["inside"] >= fields["score"]
    assert (wrong["derivations"], wrong["score"]) == (0, None)
    assert (wrong["exact"], long["exact"]) == (True, False)
    assert "5 of 7 pairs parsed (71.4%), 1 without a parse, 1 past the length limit" in printed.err
    assert run("biparse", *files).out.splitlines()[-1] == "6 |||  ||| -inf ||| -inf ||| 0"


def test_a_reduced_model_parses_as_its_original(run, write, tmp_path):
    run("reduce", "--method", "terminal-aware", "-o", tmp_path / "cut")
    pair = "--source", write(DEMO_INPUT[1]), "--target", write("the dog has eaten an apple . so")
    whole, cut = (run("biparse", *m, *pair, "--insertion").out for m in ([], [tmp_path / "cut"]))
    assert whole == cut and "inf" not in cut


def test_enrich_resumes_and_equals_the_option_of_train(run, tmp_path, monkeypatch):
    monkeypatch.setattr(em, "_PAIRS_PER_BLOCK", 50)
    run("train", *TEXT, "-o", tmp_path / "base")
    enrich = "enrich", tmp_path / "base", *TEXT, *DEV, "-o", tmp_path / "rich"
    write_archive, written = em.write_archive, []

    def write_four(path, *content):
        """Write four blocks of counts, and then act as if Ctrl-C was pressed."""
        if len(written) == 4:
            raise KeyboardInterrupt
        written.append(write_archive(path, *content))

    with monkeypatch.context() as patch:
        patch.setattr(em, "write_archive", write_four)
        run(*enrich, status=130)
    summary = run(*enrich, "--threads", 1).out
    assert "EM 0 kept" in summary and "EM 1 kept" not in summary and "120 of 120 pairs" in summary
    run("train", *TEXT, *DEV, "-o", tmp_path / "both", "--enrich")
    enriched, trained = (scfgjit.load(tmp_path / name) for name in ("rich", "both"))
    best = enriched.translate(UNSEEN)
    assert (best.text, best.score) == (ITS_TRANSLATION, near(trained.translate(UNSEEN).score))
    assert {"EmJoint", "TargetGivenSource"} <= best.features.keys()
    check_translation(enriched, UNSEEN, best)
    assert "would replace" in run(*enrich[:-1], tmp_path / "base", status=1).err


def test_enrich_never_unpacks_the_grammar_and_parts_change_nothing(run, tmp_path, monkeypatch):
    def take(self, numbers, take=store.RuleStore.take):
        sizes.append(len(numbers))
        return take(self, numbers)

    monkeypatch.setattr(itg, "_MAX_PAIRS", 5)
    run("train", *TEXT, "-o", tmp_path / "base", "--max-symbols", 3)
    enrich = "enrich", tmp_path / "base", *TEXT, "--glue", "abc", "-o"
    sizes = []  # how many rules each call unpacks
    run(*enrich, tmp_path / "a")
    monkeypatch.setattr(store, "_RULES_PER_PART", 500)
    monkeypatch.setattr(store.RuleStore, "take", take)
    for module in (em, features, proposals):
        monkeypatch.setattr(module, "_RULES_AT_ONCE", 200)
    assert "--memory 1 is too little" in run(*enrich, tmp_path / "b", "--memory", 1).err
    assert max(sizes) == 500
    assert len({(tmp_path / name / "model.scfgjit").read_bytes() for name in "ab"}) == 1
    summary = run(*enrich, tmp_path / "b").out
    assert "enriched kept" in summary and "glued kept" in summary


def test_abc_glue_gets_its_probabilities(run, tmp_path):
    run("train", *TEXT, "-o", tmp_path, "--glue", "abc")
    assert scfgjit.load(tmp_path).translate("x y").features["GlueProbability"] < 0


def test_an_enriched_model_tunes_exports_and_can_be_enriched_again(run, tmp_path):
    run("train", *TEXT, "-o", tmp_path / "first", "--enrich", "--max-symbols", 2)
    assert "dev BLEU" in run("enrich", tmp_path / "first", *TEXT, *DEV, "-o", tmp_path / "m").out
    decoder = scfgjit.load(tmp_path / "m")
    exported = scfgjit.load(export_moses(model_of(decoder), tmp_path / "moses", None))
    assert "Proposed" in decoder.weights
    assert exported.translate(UNSEEN).score == near(decoder.translate(UNSEEN).score)
