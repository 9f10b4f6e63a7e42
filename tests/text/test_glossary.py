"""Glossaries as people and spreadsheets write them."""

import pytest

import scfgjit
from scfgjit.text.glossary import read_glossary
from tests.helpers import refusal


@pytest.mark.parametrize(
    ("text", "cause"), [("a b\n", ":1: expected"), ("a\tb\na\tc", ":2: 'a' has")]
)
def test_a_bad_glossary_is_refused(write, text, cause):
    assert cause in refusal(read_glossary, write(text))


@pytest.mark.parametrize("row", ["c\t", "c\t\task Ann", "\td\task Ann", 'c\t""', "c\t\xa0"])
def test_an_unfinished_row_is_skipped_and_its_cells_do_not_shift(write, caplog, row):
    assert read_glossary(write(f"a\tb\n{row}\n\t\t\n")) == {"a": "b"}
    assert ":2: skipped a row" in caplog.text


def test_a_table_may_start_in_any_column(write, caplog):
    assert read_glossary(write("\ta\tb\t\n\tc\td\t\n")) == {"a": "b", "c": "d"}
    assert not caplog.text


def test_a_no_break_space_in_a_term_matches_either_space():
    decoder = scfgjit.load(glossary={"ein\xa0hund": "Rex"})
    assert decoder.translate("ein hund ein\xa0hund").text == "Rex Rex"


def test_a_term_in_another_case_earns_a_hint(caplog):
    decoder = scfgjit.load(glossary={"Ein Apfel": "fruit"})
    assert decoder.translate("Ein Apfel").text == "fruit" and not caplog.text
    assert decoder.translate("ein apfel").text == "an apple"
    assert "'Ein Apfel' differs in case" in caplog.text
