"""Parse trees in Penn brackets and in Moses' XML."""

import pytest

from scfgjit.formats.trees.brackets import MalformedTree, Tree, parse_tree


def parse(line, sentence="dogs bark"):
    return parse_tree(line, len(sentence.split()), sentence.split)


TREE = Tree("S", [Tree("N", [Tree("", [], 0)], 0), Tree("V", [Tree("", [], 1)], 1)], 0)


@pytest.mark.parametrize(
    "line",
    [
        "(S (N dogs) (V bark))",
        "(S (N dogs) (NP (-NONE- *T*-1)) (V bark))",
        '<tree label="S"> <tree label="N"> dogs </tree> <tree label="V"> bark </tree> </tree>',
        'dogs bark <tree span="0" label="N"/> <tree span="1" label="V"/> '
        '<tree span="0-1" label="S"/>',
    ],
)
def test_every_format_gives_the_same_tree(line):
    assert parse(line) == TREE


def test_a_tree_must_have_as_many_words_as_its_sentence():
    with pytest.raises(MalformedTree, match="the tree has 1 words, but the target sentence has 2"):
        parse("(S (N dogs))")


@pytest.mark.parametrize("sentence", ["dogs", "dogs bark", "( dogs )"])
@pytest.mark.parametrize(
    "line",
    [
        "",
        " \t",
        "(())",
        "( ( ) )",
        "()",
        "(ROOT)",
        "(ROOT ())",
        "(TOP (X ))",
        "(S (NP (-NONE- *)))",
        "( (S (-NONE- *T*-1) (-NONE- 0)) )",
        "SENTENCE_SKIPPED_OR_UNPARSABLE",
        '<tree label="TOP"> </tree>',
        '<tree label="TOP"/>',
        '<tree span="0-1" label="TOP"/>',
        "<tree></tree>",
        "<tree/>",
        '<tree label="S"> <tree label="-NONE-"> * </tree> </tree>',
    ],
)
def test_a_failed_parse_gives_no_tree(line, sentence):
    assert parse(line, sentence) is None


@pytest.mark.parametrize("line", ["((", "(ROOT (S)", '<tree label="TOP">'])
def test_a_line_that_was_cut_off_is_not_a_failed_parse(line):
    with pytest.raises(MalformedTree, match="one whole tree"):
        parse(line)


def test_a_sentence_of_parentheses_is_not_a_failed_parse():
    assert parse("(S (N () (V )))", "( )") == TREE
    assert parse("(())", "( )") is None
