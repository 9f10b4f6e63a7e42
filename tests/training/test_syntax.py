"""Trees for raw text and from CoNLL-U: how they are found, fitted to tokens, and parsed."""

import itertools
import random
import sys
import types

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.core.ragged import Ragged
from scfgjit.formats.trees.brackets import read_bracketed
from scfgjit.text.raw.joiners import strip_joiners
from scfgjit.text.raw.learning import learn_text_recipe
from scfgjit.text.raw.pipeline import Pipeline
from scfgjit.training.syntax import spacy_parser
from scfgjit.training.syntax.fitting import TargetText, fit_trees
from tests.helpers import ROOT, bracketed, conllu, model_of, refusal

PAIRS = [
    ("Der Hund sieht 3 Katzen.", "The dog sees 3 cats."),
    ("Die Katze sieht 5 Hunde.", "The cat sees 5 dogs."),
    ("Der Hund schläft.", "The dog sleeps."),
    ("Die Katze schläft.", "The cat sleeps."),
]


def parse_of(line):
    """A parse of one of the targets of PAIRS, as `conllu` takes it."""
    the, noun, verb, *rest = line.removesuffix(".").split()
    objects = f"{rest[0]}/NUM/5/nummod {rest[1]}/NOUN/3/obj" if rest else ""
    return f"{the}/DET/2/det {noun}/NOUN/3/nsubj {verb}/VERB/0/root {objects} ./PUNCT/3/punct"


def fitted(trees, *lines):
    """The tree that each tokenised line gets, in brackets."""
    found = dict(fit_trees(read_bracketed("f", trees), TargetText(lines, None)))
    return [found.get(at) and bracketed(found[at], line.split()) for at, line in enumerate(lines)]


@pytest.mark.parametrize(
    ("trees", "line", "expected"),
    [
        (["(S (V do) (R n't) (V go))"], "don't go", "(S (V don't) (V go))"),
        (["(N (A well-known) (N man))"], "well - known man",
         "(N (A (A+ well) (A+ -) (A+ known)) (N man))"),
        (["(S (Q ``) (L -LRB-) (N Tom) (R )) (Q ''))"], "&quot; ( tom ) &quot;",
         "(S (Q &quot;) (L () (N tom) (R )) (Q &quot;))"),
        (["(S (N a) (P --) (N b) (P ...) (N c))"], "a — b … c",
         "(S (N a) (P —) (N b) (P …) (N c))"),
        (["(T (V Go) (P .))", "(T (V Run) (P !))"], "Go . Run !", "(T (V Go) (P .) (V Run) (P !))"),
        (["(A (V Go))", "(B (V Run))"], "Go Run", "(TOP (A (V Go)) (B (V Run)))"),
        (["(S (A well) (P -) (V known))"], "well @-@ known", "(S (A well) (P @-@) (V known))"),
        (["(S (V wait) (P …) (N what))"], "wait ... what", "(S (V wait) (P ...) (N what))"),
        (["(S (N T) (C &) (X amp) (P ;) (N J))"], "T &amp; J", "(S (N T) (C &amp;) (N J))"),
        (["(T (V Go))", "(T (P !))"], "Go !", "(T (V Go) (P !))"),
        (["(S (N वह) (V गया))"], "वह गयी", None),
        (["(T (P ?) (P !))"], "? !", "(T (P ?) (P !))"),
        (["(S (N other) (N words))"], "some words", None),
    ],
)  # fmt: skip
def test_a_tree_is_put_over_the_tokens(trees, line, expected):
    assert fitted(trees, line) == [expected]


def test_order_repeats_and_further_trees_do_not_matter():
    trees = ["(S (A c))", "", "(S (A unused))", "(S (B a) (B b))"]
    assert fitted(trees, "a b", "c", "d", "a b") == [
        "(S (B a) (B b))", "(S (A c))", None, "(S (B a) (B b))"
    ]  # fmt: skip


def test_a_line_prefers_the_tree_that_has_its_punctuation():
    trees = ["(A (V Thanks))", "(B (V Thanks) (P .))"]
    assert fitted(trees, "Thanks .", "Thanks", "thanks") == [trees[1], trees[0], "(A (V thanks))"]


def test_raw_tokens_that_start_inside_an_escape():
    tree, line = "(S (Q '') (N Hi) (Q '') (P ,) (N a))", "''Hi'', a"
    target = TargetText([line], Ragged.from_rows([[0, 1, 2, 4, 5, 6, 8]]))
    ((_, found),) = fit_trees(read_bracketed("f", [tree]), target)
    assert [(word.label, word.start) for word in found.children[-2:]] == [("P", 5), ("N", 6)]


@given(st.integers())
def test_each_token_goes_under_the_word_in_which_it_starts(seed):
    rng = random.Random(seed)
    text = "".join(rng.choices("ab,", k=rng.randint(1, 12)))

    def cut():
        borders = [0, *(at for at in range(1, len(text)) if rng.random() < 0.5), len(text)]
        return list(itertools.pairwise(borders))

    words, tokens = cut(), cut()
    line = "(S " + " ".join(f"(W{start} {text[start:end]})" for start, end in words) + ")"
    starts = Ragged.from_rows([[start for start, _ in tokens]])
    ((_, tree),) = fit_trees(read_bracketed("f", [line]), TargetText([text], starts))
    found = [(leaf.start, word.label) for word in tree.children for leaf in word.children]
    assert found == [
        (index, f"W{start}")
        for index, (first, _) in enumerate(tokens)
        for start, end in words
        if start <= first < end
    ]


@pytest.mark.parametrize(
    ("language", "subwords", "line"),
    [
        ("en", 0, "The <b>dog</b> (at www.a.org) isn't  3,000 years old."),
        ("en", 40, "Unbelievable sleepers see %s catalogues."),
        ("ja", None, "犬が 3 匹 Tom と寝る。"),
    ],
)
def test_the_starts_of_raw_tokens(language, subwords, line):
    corpus = ["犬が寝る。", "猫が走る。"] if language == "ja" else [pair[1] for pair in PAIRS]
    recipe = learn_text_recipe(("de", language), corpus * 20, corpus * 20, subwords)
    pair = Pipeline(("de", language), recipe).encode_pair("3 %s", line, with_starts=True)
    assert len(pair.target_starts) == len(pair.target) > 5
    assert pair.target_starts == sorted(pair.target_starts)
    for form, start in zip(map(strip_joiners, pair.target), pair.target_starts):
        expected = {"⟦number⟧": "3", "⟦verbatim⟧": "%s", "␣": ""}.get(form, form)
        assert line[start:].lower().startswith(expected.lower())


def labels_of(translation):
    return {node.label for node in translation.derivation.walk()}


@pytest.mark.parametrize("form", ["conllu", "brackets"])
def test_raw_pairs_with_trees_give_a_syntax_model(write, caplog, form):
    parses = [parse_of(target) for _, target in reversed(PAIRS)]
    trees = "".join(map(conllu, parses))
    if form == "brackets":
        words = ([word.split("/") for word in parse.split()] for parse in parses)
        tagged = ([f"({tag} {form})" for form, tag, *_ in row] for row in words)
        trees = "".join(f"(S (NP {row[0]} {row[1]}) {' '.join(row[2:])})\n" for row in tagged)
    caplog.set_level("INFO")
    pairs = [*PAIRS * 3, ("Ohne Baum.", "Without a tree.")]
    decoder = scfgjit.train(pairs=pairs, raw=("de", "en"), target_trees=str(write(trees)), tm=False)
    assert "pairs: 12 used, 1 skipped as unparsed" in caplog.text
    best = decoder.translate("Der Hund sieht 17 Katzen.")
    assert best.text == "The dog sees 17 cats." and "NUM" in labels_of(best)


def test_a_tree_of_another_length_is_skipped_and_counted(write, caplog):
    caplog.set_level("INFO")
    trees = write("(S (A u) (B v))\n(S (A u))\n")
    scfgjit.train(
        ["a b"] * 2, ["u v"] * 2, alignment=str(write("0-0 1-1\n" * 2)), target_trees=trees
    )
    assert f"{trees}:2: the tree has 1 words, but the target sentence has 2" in caplog.text
    assert "1 of the 2 pairs has no tree" in caplog.text
    assert "pairs: 1 used, 1 skipped as unparsed" in caplog.text


def test_trees_of_another_text_are_refused(write):
    trees = write(conllu("other/X/0/root"))
    message = refusal(scfgjit.train, ["a"], ["u"], target_trees=trees)
    assert message == f"{trees}: no tree has the words of a target sentence"
    trees = write(conllu("u/X/_/_"))
    assert "no word has a head" in refusal(scfgjit.train, ["a"], ["u"], target_trees=trees)


@pytest.mark.parametrize(("max_span", "expected"), [(None, 0), (0, 0), (35, 35)])
def test_the_span_limit_of_a_syntax_model(write, tmp_path, max_span, expected):
    files = {"alignment": str(write("0-0 1-1\n")), "target_trees": write("(S (A u) (B v))\n")}
    scfgjit.train(["a b"], ["u v"], tmp_path / "model", max_span=7, **files)  # must not be reused
    decoder = scfgjit.train(["a b"], ["u v"], tmp_path / "model", max_span=max_span, **files)
    assert model_of(decoder).recipe.tables[0].max_span == expected


@pytest.mark.parametrize(("scope", "warns"), [(3, False), (4, True), (0, True)])
def test_a_high_scope_gets_a_warning_before_tuning(write, caplog, scope, warns):
    files = {"alignment": str(write("0-0 1-1\n")), "target_trees": write("(S (A u) (B v))\n")}
    dev = {"dev_source": ["a b"], "dev_target": ["u v"], "iterations": 1}
    scfgjit.train(["a b"], ["u v"], max_scope=scope, **files, **dev)
    assert (f"with --max-scope {scope}, a rule can match" in caplog.text) == warns


class FakePipeline:
    """Stands in for spaCy, which is too large to install for the quick tests."""

    lang = "en"

    def __init__(self, path):
        self.path = path
        self.parsed, self.fails_after = [], None

    def __call__(self, line):
        return types.SimpleNamespace(has_annotation=lambda name: True)

    def pipe(self, lines, batch_size, n_process):
        for line in lines:
            if len(self.parsed) == self.fails_after:
                raise KeyboardInterrupt
            self.parsed.append(line)
            rows = [word.split("/") for word in parse_of(line).split()]
            tokens = [
                types.SimpleNamespace(i=i, text=form, pos_=tag, tag_="", dep_=relation)
                for i, (form, tag, _, relation) in enumerate(rows)
            ]
            for token, (_, _, head, _) in zip(tokens, rows):
                token.head = tokens[int(head) - 1] if int(head) else token
            yield tokens


def install_fake_spacy(monkeypatch, load):
    monkeypatch.setitem(sys.modules, "spacy", types.SimpleNamespace(load=load))
    monkeypatch.setitem(sys.modules, "spacy.tokens", types.SimpleNamespace(Doc=None))


def test_parsing_resumes_and_is_not_repeated(monkeypatch, tmp_path, caplog):
    (folder := tmp_path / "pipeline").mkdir()
    pipeline = FakePipeline(folder)
    install_fake_spacy(monkeypatch, lambda name, exclude: pipeline)
    monkeypatch.setattr(spacy_parser, "_LINES_PER_FILE", 5)
    options = {"pairs": PAIRS * 3, "raw": ("de", "en"), "parser": "fake", "output": tmp_path / "m"}
    options["tm"] = False  # The labels must be those of the grammar's own rules.
    pipeline.fails_after = 7
    with pytest.raises(KeyboardInterrupt):
        scfgjit.train(**options)
    pipeline.parsed, pipeline.fails_after = [], None
    for _ in range(2):
        best = scfgjit.train(**options).translate("Die Katze sieht 9 Hunde.")
        assert best.text == "The cat sees 9 dogs." and "NUM" in labels_of(best)
        assert pipeline.parsed == [target for _, target in PAIRS * 3][5:]
    assert "the pipeline is for" not in caplog.text
    (folder / "weights").write_text("retrained")
    pipeline.lang = "fr"
    scfgjit.train(**options)
    assert len(pipeline.parsed) == 7 + 12
    assert "the pipeline is for fr, but the target is en" in caplog.text


def test_a_missing_extra_or_pipeline_gets_its_cure(monkeypatch):
    def load(name, exclude):
        raise OSError

    monkeypatch.setitem(sys.modules, "spacy", None)
    assert "pip install '.[parse]'" in refusal(scfgjit.train, pairs=PAIRS, parser="x")
    install_fake_spacy(monkeypatch, load)
    assert "python -m spacy download x" in refusal(scfgjit.train, pairs=PAIRS, parser="x")


@pytest.mark.long
@pytest.mark.parametrize("is_raw", [True, False])
def test_with_spacy_itself(monkeypatch, is_raw):
    pytest.importorskip("en_core_web_sm")
    monkeypatch.setattr(spacy_parser, "_LINES_PER_FILE", 50)  # so that both cores parse
    corpus = ROOT / "data" / "corpus"
    texts = {"source": corpus / "train.de", "target": corpus / "train.en"}
    line, expected = "die frau findet den apfel .", "the woman finds the apple ."
    if is_raw:
        texts = {"pairs": corpus / "pairs.tsv", "tm": False}
        line, expected = "Die Katze hat 3 Bücher gekauft.", "The cat has bought 3 books."
    best = scfgjit.train(**texts, parser="en_core_web_sm", threads=2).translate(line)
    assert best.text == expected and "NP" in labels_of(best)


FLAT_TREES = {
    "conllu": conllu("the/DET/3/det old/ADJ/3/amod dog/NOUN/0/root"),
    "brackets": "(TOP (NP (DET the) (ADJ old) (NOUN dog)))\n",
}


@pytest.mark.parametrize(
    ("tree_format", "binarize", "is_binarized"),
    [("conllu", None, True), ("conllu", "none", False),
     ("brackets", None, False), ("brackets", "left", True)],
)  # fmt: skip
def test_only_dependencies_are_binarized_by_default(write, tree_format, binarize, is_binarized):
    files = {"alignment": write("0-0 1-1 2-2\n"), "target_trees": write(FLAT_TREES[tree_format])}
    decoder = scfgjit.train(["der alte hund"], ["the old dog"], binarize_trees=binarize, **files)
    assert ("^NP" in model_of(decoder).symbols.labels.strings()) == is_binarized


def test_trees_are_read_again_only_if_their_file_has_changed(write, tmp_path, caplog):
    caplog.set_level("INFO", "scfgjit")
    alignment = write("0-0 1-1\n")
    for label, is_read in [("A", True), ("A", False), ("C", True)]:
        caplog.clear()
        trees = write(f"(S ({label} u) (B v))\n", "trees")
        decoder = scfgjit.train(
            ["a b"], ["u v"], tmp_path / "model", alignment=alignment, target_trees=trees
        )
        assert ("step: trees" in caplog.text) == is_read
        assert label in labels_of(decoder.translate("a"))
