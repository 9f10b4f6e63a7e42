"""Count a grammar's rules by scope and by rank, for `scfgjit scope`.

A rule's *rank* is its number of gaps (nonterminals). Its *scope* (Hopkins & Langmead 2010) is the
number of gap borders on its source side that no word pins down: those at either end, and those
between two gaps. A rule of scope s can match a sentence of n words in O(n^s) ways, so the scopes
say what parsing will cost. A rule is *lexical* if its source side has a word.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from scfgjit.core.jit import entry
from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import RuleTable
from scfgjit.core.structs import Struct, record, scratch, vector
from scfgjit.decoding.input.lexicon import Lexicon
from scfgjit.model.model import Model
from scfgjit.search.parsing.pattern_finder import PatternFinder

# The forms whose share of the rules is reported: each one's key in the JSON, and its row's title.
_FORM_TITLES = {"cnf": "CNF", "lnf": "LNF", "scope_3": "scope <= 3", "binarizable": "binarizable"}


class _TargetSides(Struct):
    """The input, output and working space of `_shift_reduce`."""

    starts = vector(np.int64)  # Rule r has symbols[starts[r]:starts[r + 1]].
    symbols = vector(np.int32)  # a word id (0 or more), or ~n for the source side's gap number n
    is_binarizable = scratch(np.uint8)  # the result for each rule
    # A stack of blocks. Each covers the source gaps from `low` to `high`, both included.
    blocks = scratch(record(low="i4", high="i4"), 1 << 10)


@entry
def _shift_reduce(sides: _TargetSides) -> None:
    """Find whether each rule's permutation of gaps can be built by joining two blocks at a time.

    This is the algorithm of Zhang et al. (2006). It shifts the gaps in target order, and merges
    the top two blocks whenever they are neighbours on the source side too.
    """
    blocks = sides.blocks
    for rule in range(len(sides.starts) - 1):
        blocks.resize(0)
        for at in range(sides.starts[rule], sides.starts[rule + 1]):
            if sides.symbols[at] >= 0:
                continue
            low = high = ~sides.symbols[at]
            while len(blocks):
                top = blocks[len(blocks) - 1]
                if top.high + 1 != low and high + 1 != top.low:
                    break
                low, high = min(low, top.low), max(high, top.high)
                blocks.resize(len(blocks) - 1)
            block = blocks.new()
            block.low, block.high = low, high
        sides.is_binarizable.append(len(blocks) <= 1)


def binarizable(rules: RuleTable) -> np.ndarray:
    """Return a mask of the rules that have a synchronous binarization."""
    sides = _TargetSides(starts=rules.target.starts, symbols=rules.target.values)
    sides.is_binarizable.reserve(len(rules))
    _shift_reduce(sides)
    return np.asarray(sides.is_binarizable.array != 0)


def _share_of_lines_matched(model: Model, lines: Sequence[str]) -> np.ndarray:
    """Return, for each rule, the share of the lines that its source side matches somewhere.

    Labels and the model's limit on scope are ignored.
    """
    limits = dataclasses.replace(model.recipe.limits, max_scope=0)  # 0 means no limit
    unlimited = dataclasses.replace(model, recipe=dataclasses.replace(model.recipe, limits=limits))
    finder = PatternFinder(unlimited.search_space())
    lexicon = Lexicon(model)
    counts = np.zeros(len(model.rules))
    for line in lines:
        words = lexicon.encode(lexicon.split(line)).words[1:-1]  # No gap may cover <s> or </s>.
        if words:
            counts[finder.rules(words)] += 1
    return counts / len(lines)


def _form_masks(rules: RuleTable, scopes: np.ndarray, ranks: np.ndarray) -> dict[str, np.ndarray]:
    """Return a mask of the rules that have each form of `_FORM_TITLES`.

    In Chomsky normal form (CNF), a source side is one word or two gaps. In lexical normal form
    (LNF), it is two gaps, or else has no gaps side by side.
    """
    lengths = rules.source.lengths()
    starts = rules.source.starts
    is_gap = rules.source.values < 0
    starts_with_gap = is_gap[starts[:-1]]
    ends_with_gap = is_gap[starts[1:] - 1]
    # The scope counts a gap at either end, and each pair of adjacent gaps. Subtract the ends.
    adjacent_gaps = scopes - starts_with_gap - ends_with_gap
    is_two_gaps = (ranks == 2) & (lengths == 2)
    is_one_word = (ranks == 0) & (lengths == 1)
    return {
        "cnf": is_two_gaps | is_one_word,
        "lnf": is_two_gaps | (adjacent_gaps == 0),
        "scope_3": scopes <= 3,
        "binarizable": binarizable(rules),
    }


def scope_profile(model: Model, lines: Sequence[str] | None = None) -> dict[str, Any]:
    """Count the translation rules, without the glue, as `scfgjit scope --json` prints them.

    The keys `lexical`, `nonlexical` and `all` each have a count of `rules`, counts `by_scope` and
    `by_rank`, and the `shares` of the rules in each normal form. With `lines`, the counts are
    those of the rules that match a line, averaged over the lines, and `sentences` is their number.
    """
    rules = model.rules.unpack_all()
    is_translation_table = np.array([table.role == Role.RULES for table in model.recipe.tables])
    # What each rule adds to a count: 0 unless it is a translation rule, and else 1 or, with
    # `lines`, the share of them that it matches.
    rule_weights = is_translation_table[model.table_of_each_rule()].astype(float)
    if lines is not None:
        rule_weights *= _share_of_lines_matched(model, lines)
    scopes = rules.scopes()
    ranks = rules.ranks()
    forms = _form_masks(rules, scopes, ranks)
    count_type = int if lines is None else float

    def histogram(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
        totals = np.bincount(values, weights)
        return {str(value): count_type(total) for value, total in enumerate(totals) if total}

    def summarise(weights: np.ndarray) -> dict[str, Any]:
        total = weights.sum()
        return {
            "rules": count_type(total),
            "by_scope": histogram(scopes, weights),
            "by_rank": histogram(ranks, weights),
            "shares": {
                form: float(weights[has_form].sum() / (total or 1))
                for form, has_form in forms.items()
            },
        }

    is_lexical = ranks < rules.source.lengths()
    profile: dict[str, Any] = {} if lines is None else {"sentences": len(lines)}
    profile["lexical"] = summarise(rule_weights * is_lexical)
    profile["nonlexical"] = summarise(rule_weights * ~is_lexical)
    profile["all"] = summarise(rule_weights)
    return profile


def profile_table(profile: dict[str, Any]) -> str:
    """Format the result of `scope_profile` as a table of plain text."""
    columns = [profile["lexical"], profile["nonlexical"], profile["all"]]
    is_mean = "sentences" in profile
    digits = 1 if is_mean else 0
    rows = [["per sentence" if is_mean else "", "lexical", "non-lexical", "all"]]
    rows.append(["rules", *(f"{column['rules']:,.{digits}f}" for column in columns)])
    for measure in ("scope", "rank"):
        for value in profile["all"][f"by_{measure}"]:
            counts = (column[f"by_{measure}"].get(value, 0) for column in columns)
            rows.append([f"{measure} {value}", *(f"{count:,.{digits}f}" for count in counts)])
    for form, title in _FORM_TITLES.items():
        rows.append([title, *(f"{column['shares'][form]:.1%}" for column in columns)])
    return "".join(
        f"{title:<13}" + "".join(f"{cell:>13}" for cell in cells) + "\n" for title, *cells in rows
    )
