"""A user's rescorers, and `scfgjit.tune` for models and for lists."""

import pickle

import numpy as np
import pytest

import scfgjit
from scfgjit.training.tuning import loop
from tests.helpers import command, near, refusal

LINE = "der hund hat einen apfel gegessen ."


def hounds(source, translations):
    """Count the links from `hund` to `hound`."""
    words = source.split()
    return [
        sum((words[i], each.text.split()[j]) == ("hund", "hound") for i, j in each.alignment)
        for each in translations
    ]


def bleu(decoder, sources, references):
    return scfgjit.score([best.text for best in decoder.translate_all(sources)], references).bleu


def test_a_rescorer_counts_in_the_score_and_survives_pickling(demo):
    decoder = scfgjit.load(rescorers=[hounds], weights={"hounds": 5})
    best = pickle.loads(pickle.dumps(decoder)).translate(LINE)
    assert best.text == "the hound has eaten an apple ." and best.features["hounds"] == 1
    assert best.score == near(sum(decoder.weights[k] * v for k, v in best.features.items()))
    assert decoder.translate(f"{LINE}\n{LINE}").features["hounds"] == 2


def test_columns_get_names_and_a_rescorer_without_weights_a_warning(caplog):
    def lengths(source, translations):
        return np.array([[len(each.text), len(translations)] for each in translations])

    lengths.list_size = 3
    best = scfgjit.load(rescorers=[lengths]).translate(LINE)
    assert (best.features["lengths_0"], best.features["lengths_1"]) == (len(best.text), 3)
    assert "the rescorer lengths has no effect" in caplog.text


def test_a_rescorer_of_raw_text_sees_the_tokens_that_the_links_count(raw_model):
    seen = []

    def spy(source, translations):
        seen.append((source.split(), translations[0].text.split(), translations[0].alignment))
        return np.zeros(len(translations))

    scfgjit.load(raw_model, rescorers=[spy], tm=False).translate("Der Hund läuft.")
    ((source, target, links),) = seen
    assert ("hund", "dog") in [(source[i].lower(), target[j]) for i, j in links]


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda count: {}["x"], "raised KeyError: 'x'"),
        (lambda count: np.zeros(count + 1), "returned the shape"),
        (lambda count: np.zeros((count, 2, 2)), "returned the shape"),
        (lambda count: [float("nan")] * count, "returned nan in row 0 of mine"),
        (lambda count: ["a"] * count, "returned a list that is not an array of numbers"),
        (lambda count: {f"n{count}": np.zeros(count)}, "returned the features"),
    ],
)
def test_a_bad_rescorer_is_named(demo, result, message):
    def mine(source, translations):
        return result(len(translations))

    lines = [LINE, "."]
    translate = scfgjit.load(rescorers=[mine]).translate_all
    assert f"the rescorer mine {message}" in refusal(lambda: list(translate(lines)))
    assert f"the rescorer mine {message}" in refusal(
        scfgjit.tune, demo, lines, lines, rescorers=[mine]
    )


def test_a_planted_rescorer_gets_a_positive_weight_and_raises_bleu(demo):
    sources = [
        LINE,
        "der hund hat den apfel gegessen .",
        "der alte hund hat einen apfel gegessen .",
    ]
    references = [demo.translate(line).text.replace("dog", "hound") for line in sources]
    weights = scfgjit.tune(demo, sources, references, rescorers=[hounds])
    tuned = scfgjit.load(weights=weights, rescorers=[hounds])
    assert weights["hounds"] > 0
    assert bleu(demo, sources, references) < bleu(tuned, sources, references) == near(100)
    assert scfgjit.tune(tuned, sources, references) == weights


@pytest.mark.parametrize("seed", [0, 3])
def test_tuning_never_ends_below_its_start(folder, dev, monkeypatch, seed):
    start = scfgjit.tune(folder, *dev)
    assert bleu(scfgjit.load(folder, weights=start), *dev) >= bleu(scfgjit.load(folder), *dev)
    # The last iteration is chosen, though the optimiser has ruined it.
    monkeypatch.setitem(loop.OPTIMIZER_BY_NAME, "risk", lambda pool, weights, *_: -weights)
    monkeypatch.setattr(loop, "choose_iteration", lambda values, _: len(values) - 1)
    assert scfgjit.tune(folder, *dev, weights=start, seed=seed, iterations=1) == start


@pytest.mark.parametrize("metric", ["bleu", "chrf"])
def test_lists_in_memory(metric):
    references = [f"w{n} is the right word here" for n in range(9)]
    lists = [
        [(text.replace("right", "wrong"), {"lm": 1.0}), (text, {"lm": 0.5, "hint": 1.0})]
        for text in references
    ]
    weights = scfgjit.tune(reference=references, lists=lists, weights={"lm": 1.0}, metric=metric)
    assert weights["hint"] > 0.5 * weights["lm"]


def test_a_file_of_lists_gives_the_weights_of_its_translations(folder, dev, write):
    decoder = scfgjit.load(folder)
    printed = command("decode", folder, "--nbest", 5, stdin="\n".join(dev[0]) + "\n").stdout
    start = {name: weight for name, weight in decoder.weights.items() if f"{name}=" in printed}
    from_file, from_memory = (
        scfgjit.tune(reference=dev[1], lists=lists, weights=start, iterations=0)
        for lists in (write(printed), [decoder.nbest(line, 5) for line in dev[0]])
    )
    assert from_file == start and start.items() <= from_memory.items()
    text = "0 ||| a b c d ||| TM= 1 0 LM=0 ||| 1\n\n0 ||| a b c e ||| TM= 0 1 LM=0\n"
    weights = scfgjit.tune(reference=["a b c e"], lists=write(text), weights={"TM_0": 1})
    assert weights["TM_1"] > weights["TM_0"]


def test_lists_without_starting_weights_and_with_repeats(caplog):
    lists = [[("a b c d e", {"f": 2.0})] * 4 + [("v w x y z", {"f": 1.0})]] * 30
    assert scfgjit.tune(lists=lists, reference=["a b c d e"] * 30)["f"] > 0
    assert "most texts in the lists are repeats" in caplog.text


def test_starting_weights_may_be_a_file_and_a_misspelt_one_gets_a_warning(demo, write, caplog):
    weights = scfgjit.tune(demo, [LINE], [LINE], weights=write("Prob 3\nprob 1\n"), iterations=0)
    assert weights["Prob"] == 3 and "no feature for 1 weights: prob" in caplog.text


def test_refusals(demo, write):
    tune = scfgjit.tune
    assert refusal(tune, demo, ["a"]).startswith("tune takes a reference")
    assert refusal(tune, demo, ["a"], ["a", "b"]) == "reference has 2 lines, but 1 are needed"
    assert refusal(tune, demo, ["a"], ["a"], rounds=1) == "tune has no option 'rounds'"
    assert refusal(tune, 3, ["a"], ["a"]) == "model takes a path or a Decoder, not int"
    assert "pairs of a text" in refusal(tune, reference=["a"], lists=[["a"]])
    assert "finite" in refusal(tune, reference=["a"], lists=[[("a", {"f": np.nan})]])
    assert ":1: expected the id 0" in refusal(tune, reference=["a"], lists=write("1 ||| a ||| f=1"))
