"""Checks and paths that several test files use."""

import functools
import itertools
import math
import subprocess
import sys
from pathlib import Path

import pytest

import scfgjit
from scfgjit.decoding.engine import Engine, InputOptions, Request
from scfgjit.decoding.loading import ModelRequest, demo_folder
from scfgjit.search.forest_search import ForestSearch
from scfgjit.search.kbest import KBest
from scfgjit.search.options import OutputOptions
from scfgjit.search.parsing.edges import EdgeFinder, find_all_edges
from scfgjit.search.parsing.forest import FirstPass

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DEMO_INPUT = (demo_folder() / "input").read_text("utf-8").splitlines()

needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real models are absent")


def near(value):
    """Match a score, or a collection of scores, up to the rounding of stored values."""
    return pytest.approx(value, abs=1e-4)


def command(*arguments, stdin="", **options):
    """Run `python -m scfgjit` and return the finished process."""
    return subprocess.run(
        [sys.executable, "-m", "scfgjit", *map(str, arguments)],
        input=stdin,
        capture_output=True,
        encoding="utf-8" if isinstance(stdin, str) else None,
        timeout=300,
        **{"cwd": ROOT, **options},
    )


@functools.lru_cache(maxsize=1)
def shared_model(name):
    """Open one of the real models. They are large, so only the last one stays in memory."""
    return ModelRequest(SHARED / "models" / name).open()


def model_of(decoder):
    """Return a decoder's model, which the API does not expose, from what it would pickle."""
    return decoder.__reduce__()[1][0]()


def settings_of(decoder):
    """Return a decoder's `SearchSettings`."""
    return decoder.__reduce__()[1][1]


def decoded(decoder, lines, **output_options):
    """Decode lines in a new engine with a decoder's settings. Return the results and searcher."""
    engine = Engine(model_of(decoder))
    request = Request(settings_of(decoder), InputOptions(), OutputOptions(**output_options))
    results = list(engine.decode_all(lines, request))
    with engine.searcher() as searcher:
        return results, searcher


def nodes_of(model, forest):
    """Return each node of a forest as (start, end, label), with positions that leave out <s>."""
    names = model.symbols.labels.strings()
    name_of = dict(zip(model.grammar.label_number.array.tolist(), names))
    return [
        (int(cell["start"]) - 1, int(cell["end"]) - 1, name_of[forest.node_label[node]])
        for cell in forest.cells.array
        for node in range(cell["first_node"], cell["end_node"])
    ]


def all_edges(model, searcher, threshold=math.inf):
    """Parse a searcher's last sentence again, and return (head, children, loss) for each edge."""
    forest = searcher.forest
    forest.threshold = threshold
    searcher.parser.parse(with_goal=False)
    find_all_edges(searcher.parser.edge_finder)
    nodes, children = nodes_of(model, forest), forest.children.array
    return [
        (nodes[head], tuple(nodes[child] for child in children[first : first + rank]), loss)
        for head, first, rank, loss in forest.edges.array[
            ["head", "children", "rank", "loss"]
        ].tolist()
    ]


def limit_arenas(monkeypatch, size):
    """Lower the size to which the search's vectors may grow, so that it runs out of memory."""
    for stage in (FirstPass, EdgeFinder, ForestSearch, KBest):
        monkeypatch.setattr(stage, "largest_vector", size)


def refusal(function, *arguments, **options):
    """Assert that a call raises `ScfgjitError` with one line, and return that line."""
    with pytest.raises(scfgjit.ScfgjitError) as raised:
        function(*arguments, **options)
    assert "\n" not in str(raised.value)
    return str(raised.value)


def side_of(derivation, side):
    """Return the words of a derivation's "source" or "target" side, markers included."""
    spelled = {}
    for node in reversed(list(derivation.walk())):
        gaps = [token for token in node.source if token.startswith("[") and "," in token]
        fillers = dict(zip(gaps, (spelled[id(child)] for child in node.children)))
        symbols = (fillers.get(token, [token]) for token in getattr(node, side))
        spelled[id(node)] = list(itertools.chain(*symbols))
    return spelled[id(derivation)]


def without_markers(words):
    return [word for word in words if word not in ("<s>", "</s>")]


def check_translation(decoder, line, translation):
    """Assert that a translation's text, features and score all follow from its derivation."""
    tree, weights = translation.derivation, decoder.weights
    assert without_markers(side_of(tree, "target")) == translation.text.split()
    assert len(without_markers(side_of(tree, "source"))) == len(line.split())
    assert tree.span == (0, len(line.split()))
    totals = {}
    for node in tree.walk():
        for name, value in node.features.items():
            totals[name] = totals.get(name, 0.0) + value
    assert totals == near({name: translation.features[name] for name in totals})
    assert translation.score == near(sum(weights[n] * v for n, v in translation.features.items()))


def conllu(words):
    """One sentence of CoNLL-U, from words that are written as form/tag/head/relation."""
    rows = (word.rsplit("/", 3) for word in words.split())
    return (
        "".join(
            f"{number}\t{form}\t_\t{tag}\t_\t_\t{head}\t{relation}\t_\t_\n"
            for number, (form, tag, head, relation) in enumerate(rows, 1)
        )
        + "\n"
    )


def bracketed(tree, words):
    """A parse tree over these words, in Penn brackets."""
    if not tree.label:
        return words[tree.start]
    return f"({tree.label} {' '.join(bracketed(child, words) for child in tree.children)})"
