"""The scope profile of a grammar, or of the rules that apply to some sentences."""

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

KINDS = ("lexical", "nonlexical")
FORMS = {"cnf": "CNF", "lnf": "LNF", "scope_3": "scope <= 3", "binarizable": "binarizable"}


class _Permutations(Struct):
    starts = vector(np.int64)
    target = vector(np.int32)
    binarizable = scratch(np.uint8)
    blocks = scratch(record(low="i4", high="i4"), 1 << 10)


@entry
def _shift_reduce(rules: _Permutations) -> None:
    """Zhang et al. (2006): merge neighbours that are neighbours on the other side too."""
    blocks = rules.blocks
    for rule in range(len(rules.starts) - 1):
        blocks.resize(0)
        for at in range(rules.starts[rule], rules.starts[rule + 1]):
            if rules.target[at] >= 0:
                continue
            low = high = ~rules.target[at]
            while len(blocks):
                top = blocks[len(blocks) - 1]
                if top.high + 1 != low and high + 1 != top.low:
                    break
                low, high = min(low, top.low), max(high, top.high)
                blocks.resize(len(blocks) - 1)
            block = blocks.new()
            block.low, block.high = low, high
        rules.binarizable.append(len(blocks) <= 1)


def binarizable(rules: RuleTable) -> np.ndarray:
    work = _Permutations(starts=rules.target.starts, target=rules.target.values)
    work.binarizable.reserve(len(rules))
    _shift_reduce(work)
    return np.asarray(work.binarizable.array != 0)


def _share_of_sentences(model: Model, lines: Sequence[str]) -> np.ndarray:
    """Per rule, the share of the lines on which its pattern has an application context."""
    limits = dataclasses.replace(model.recipe.limits, max_scope=0)
    unlimited = dataclasses.replace(model, recipe=dataclasses.replace(model.recipe, limits=limits))
    finder, lexicon = PatternFinder(unlimited.search_space()), Lexicon(model)
    counts = np.zeros(len(model.rules))
    for line in lines:
        if words := lexicon.encode(lexicon.split(line)).words[1:-1]:  # no gap may take a marker
            counts[finder.rules(words)] += 1
    return counts / len(lines)


def scope_profile(model: Model, lines: Sequence[str] | None = None) -> dict[str, Any]:
    """Counts of the ordinary rules; with `lines`, the mean counts of those that apply to one."""
    rules = model.rules.whole()
    weights = (
        np.array([table.role == Role.RULES for table in model.recipe.tables])[model.rule_tables()]
        * 1.0
    )
    if lines is not None:
        weights *= _share_of_sentences(model, lines)
    scopes, ranks, lengths = rules.scopes(), rules.ranks(), rules.source.lengths()
    is_gap, starts = rules.source.values < 0, rules.source.starts
    adjacent_gaps = scopes - is_gap[starts[:-1]] - is_gap[starts[1:] - 1]
    two_gaps = (ranks == 2) & (lengths == 2)
    forms = {
        "cnf": two_gaps | (ranks == 0) & (lengths == 1),
        "lnf": two_gaps | (adjacent_gaps == 0),
        "scope_3": scopes <= 3,
        "binarizable": binarizable(rules),
    }
    number = int if lines is None else float

    def summary(amounts: np.ndarray) -> dict[str, Any]:
        total = amounts.sum()
        counts = {"by_scope": np.bincount(scopes, amounts), "by_rank": np.bincount(ranks, amounts)}
        return {
            "rules": number(total),
            **{
                name: {str(v): number(c) for v, c in enumerate(by) if c}
                for name, by in counts.items()
            },
            "shares": {
                name: float(amounts[has].sum() / (total or 1)) for name, has in forms.items()
            },
        }

    return {
        **({} if lines is None else {"sentences": len(lines)}),
        "lexical": summary(weights * (ranks < lengths)),
        "nonlexical": summary(weights * (ranks == lengths)),
        "all": summary(weights),
    }


def profile_table(profile: dict[str, Any]) -> str:
    columns = [profile[kind] for kind in (*KINDS, "all")]
    digits = 1 if "sentences" in profile else 0
    rows = [["per sentence" if digits else "", "lexical", "non-lexical", "all"]]
    rows.append(["rules", *(f"{column['rules']:,.{digits}f}" for column in columns)])
    for measure in ("scope", "rank"):
        for value in profile["all"][f"by_{measure}"]:
            counts = (column[f"by_{measure}"].get(value, 0) for column in columns)
            rows.append([f"{measure} {value}", *(f"{count:,.{digits}f}" for count in counts)])
    for form, name in FORMS.items():
        rows.append([name, *(f"{column['shares'][form]:.1%}" for column in columns)])
    return "".join(
        f"{name:<13}" + "".join(f"{cell:>13}" for cell in cells) + "\n" for name, *cells in rows
    )
