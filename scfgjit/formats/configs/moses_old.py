"""The moses.ini of release 1.0 and earlier, as lines of [feature] and [weight]."""

from __future__ import annotations

import math

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.blueprint import Line
from scfgjit.formats.configs.config import Config

OLD_SECTIONS = (
    "ttable-file", "lmodel-file", "weight-t", "weight-l", "weight-w", "weight-u", "weight-p",
)  # fmt: skip

_TABLES = {
    "0": "PhraseDictionaryMemory", "6": "PhraseDictionaryMemory", "1": "PhraseDictionaryBinary",
    "2": "PhraseDictionaryOnDisk", "12": "PhraseDictionaryCompact",
}  # fmt: skip
_LMS = {"0": "SRILM", "1": "IRSTLM", "8": "KENLM", "9": "KENLM"}
# Moses divides the weights of a chart model's LMs and word penalty by this as it converts them.
_OLD_UNIT = math.log(10)


def _fields(line: Line, form: str, kinds: dict[str, str], way_out: str) -> list[str]:
    if len(fields := line.text.split()) < len(form.split()):
        raise line.fault(f"expected {form}, found {quoted(line.text)}")
    if fields[0] not in kinds:
        raise line.unsupported(f"the type {quoted(fields[0])}", way_out)
    return [kinds[fields[0]], *fields[1 : len(form.split())]]


def converted(config: Config) -> tuple[list[Line], list[Line]]:
    features: list[Line] = []
    weights: list[Line] = []
    left = {name: config.values(name) for name in OLD_SECTIONS[2:]}

    def add(line: Line, kind: str, arguments: str, section: str, count: int = 1) -> None:
        name = f"{kind}{sum(feature.text.split()[0] == kind for feature in features)}"
        own, left[section] = left[section][:count], left[section][count:]
        if len(own) < count and arguments:
            raise line.fault(f"[{section}] has too few weights for this file")
        features.append(line.part(f"{kind} {arguments}"))
        unit = _OLD_UNIT if section in ("weight-l", "weight-w") else 1.0
        if own:
            weights.append(own[0].part(f"{name}= {' '.join(str(w.real() / unit) for w in own)}"))

    counts_unknown = [line.flag() for line in config.values("lmodel-oov-feature")]
    for at, line in enumerate(config.values("lmodel-file")):
        kind, factor, order, path = _fields(
            line, "TYPE FACTOR ORDER FILE", _LMS, "give an ARPA file, with type 8"
        )
        oov = any(counts_unknown[at : at + 1])
        arguments = f"factor={factor} order={order} oov-feature={oov} path={path}"
        add(line, kind, arguments, "weight-l", 1 + oov)
    start = Line(config.path, 1, "")
    if left["weight-p"]:
        add(start, "PhrasePenalty", "", "weight-p")
    add(start, "WordPenalty", "", "weight-w")
    add(start, "UnknownWordPenalty", "", "weight-u")
    limits = [line.whole() for line in config.values("ttable-limit")] or [20]
    for at, line in enumerate(config.values("ttable-file")):
        kind, source, target, count, path = _fields(
            line, "TYPE FACTORS FACTORS SCORES FILE", _TABLES, "give a text table, with type 6"
        )
        arguments = (
            f"input-factor={source} output-factor={target} num-features={count} path={path} "
            f"table-limit={limits[min(at, len(limits) - 1)]}"
        )
        add(line, kind, arguments, "weight-t", line.part(count).whole())
    return features, weights
