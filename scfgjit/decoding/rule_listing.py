"""Lists the translation rules of a model, for `Decoder.rules`."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from scfgjit.core.recipe import Role
from scfgjit.core.rule_table import Symbols
from scfgjit.decoding.filtering import matching_rules
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file
from scfgjit.results.rules import Rule, Rules

_RULES_AT_ONCE = 1 << 12


def names_in(symbols: Symbols) -> list[tuple[str, ...]]:
    """Return the names of words, labels and features, as `Rules` takes them."""
    return [tuple(names.strings()) for names in (symbols.words, symbols.labels, symbols.features)]


def _whole_rule_ids(model: Model, source: str | None) -> Iterator[np.ndarray]:
    """Yield the numbers of the wanted rules in batches. A rule that was cut up counts as one."""
    origin, starts = model.grammar.origin.array, model.recipe.table_starts()
    is_wanted = None if source is None else matching_rules(model, [source])
    if is_wanted is not None and len(origin):  # The search matches a cut rule by its top piece.
        is_wanted[origin[is_wanted & (origin >= 0)]] = True
    for table, first, end in zip(model.recipe.tables, starts, starts[1:]):
        for at in range(first, end, _RULES_AT_ONCE):
            ids = np.arange(at, min(at + _RULES_AT_ONCE, end), dtype=np.int32)
            ids = ids[origin[ids] == ids] if len(origin) else ids
            ids = ids if is_wanted is None else ids[is_wanted[ids]]
            if table.role in (Role.RULES, Role.ORIGINAL) and len(ids):
                yield ids


def list_rules(model: Model, source: str | None) -> Iterator[Rule]:
    """Yield all translation rules, or those whose source side matches somewhere in `source`."""
    with blaming_model_file(model.path):
        names = names_in(model.symbols)
        for ids in _whole_rule_ids(model, source):
            model.require_intact()
            yield from Rules(model.rules.take(ids), names, ids)
