"""Converts the moses.ini of Moses 1.0 and earlier into lines of [feature] and [weight].

The old format lists its files under [ttable-file] and [lmodel-file]. The weights have no names:
each kind has a section, such as [weight-t], whose numbers are dealt out to the files in order.
"""

from __future__ import annotations

import collections
import math

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.config import Config
from scfgjit.formats.configs.lines import Line

# The weights of tables, LMs, the word penalty, the unknown-word penalty and the phrase penalty.
_WEIGHT_SECTIONS = ("weight-t", "weight-l", "weight-w", "weight-u", "weight-p")
OLD_SECTIONS = ("ttable-file", "lmodel-file", *_WEIGHT_SECTIONS)

# The old format gives the type of a table or an LM as a number.
_TABLE_TYPES = {
    "0": "PhraseDictionaryMemory", "6": "PhraseDictionaryMemory", "1": "PhraseDictionaryBinary",
    "2": "PhraseDictionaryOnDisk", "12": "PhraseDictionaryCompact",
}  # fmt: skip
_LM_TYPES = {"0": "SRILM", "1": "IRSTLM", "8": "KENLM", "9": "KENLM"}


def convert_old_format(config: Config) -> tuple[list[Line], list[Line]]:
    """Return the lines of [feature] and the lines of [weight] that say the same as the config."""
    converter = _Converter(config)
    oov_switches = [line.as_bool() for line in config.values("lmodel-oov-feature")]
    for number, line in enumerate(config.values("lmodel-file")):
        kind, factor, order, path = _split_fields(
            line, "TYPE FACTOR ORDER FILE", _LM_TYPES, "give an ARPA file, with type 8"
        )
        counts_oovs = number < len(oov_switches) and oov_switches[number]
        arguments = f"factor={factor} order={order} oov-feature={counts_oovs} path={path}"
        converter.add(line, kind, arguments, "weight-l", score_count=2 if counts_oovs else 1)

    # No line declares the penalties, so errors about them name line 1.
    first_line = Line(config.path, 1, "")
    if config.values("weight-p"):
        converter.add(first_line, "PhrasePenalty", arguments="", section="weight-p", score_count=1)
    converter.add(first_line, "WordPenalty", arguments="", section="weight-w", score_count=1)
    converter.add(first_line, "UnknownWordPenalty", arguments="", section="weight-u", score_count=1)

    table_limits = [line.as_int() for line in config.values("ttable-limit")] or [20]  # the default
    for number, line in enumerate(config.values("ttable-file")):
        kind, source_factors, target_factors, score_count, path = _split_fields(
            line, "TYPE FACTORS FACTORS SCORES FILE", _TABLE_TYPES, "give a text table, with type 6"
        )
        table_limit = table_limits[min(number, len(table_limits) - 1)]  # The last one repeats.
        arguments = (
            f"input-factor={source_factors} output-factor={target_factors} "
            f"num-features={score_count} path={path} table-limit={table_limit}"
        )
        converter.add(line, kind, arguments, "weight-t", line.with_text(score_count).as_int())
    return converter.feature_lines, converter.weight_lines


class _Converter:
    """Collects the new lines, and deals out the old weights to them."""

    def __init__(self, config: Config) -> None:
        self.feature_lines: list[Line] = []
        self.weight_lines: list[Line] = []
        self._unused_weights = {section: config.values(section) for section in _WEIGHT_SECTIONS}
        self._type_counts: collections.Counter[str] = collections.Counter()

    def add(self, line: Line, kind: str, arguments: str, section: str, score_count: int) -> None:
        """Add a feature function that takes the next `score_count` weights of `section`.

        `kind` is its type, such as KENLM, and `line` is the old line that errors should name.
        """
        name = f"{kind}{self._type_counts[kind]}"
        self._type_counts[kind] += 1
        weights = self._unused_weights[section][:score_count]
        del self._unused_weights[section][:score_count]
        # A penalty, which has no arguments, may go without a weight and keep the default.
        if len(weights) < score_count and arguments:
            raise line.fault(f"[{section}] has too few weights for this file")
        self.feature_lines.append(line.with_text(f"{kind} {arguments}"))
        if weights:
            # When Moses converts a chart model, it divides LM and word penalty weights by ln 10.
            divisor = math.log(10) if section in ("weight-l", "weight-w") else 1.0
            values = " ".join(str(weight.as_float() / divisor) for weight in weights)
            self.weight_lines.append(weights[0].with_text(f"{name}= {values}"))


def _split_fields(line: Line, layout: str, types: dict[str, str], advice: str) -> list[str]:
    """Return the fields that `layout` names, with the name of the type in place of its number."""
    fields = line.words()
    field_count = len(layout.split())
    if len(fields) < field_count:
        raise line.fault(f"expected {layout}, found {quoted(line.text)}")
    if fields[0] not in types:
        raise line.unsupported(f"the type {quoted(fields[0])}", advice)
    return [types[fields[0]], *fields[1:field_count]]
