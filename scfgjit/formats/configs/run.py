"""What a peer's options ask of one run: its input, its search and its output."""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.config import Entry

BEAM_PER_POP = 3  # searches about as well

_log = logging.getLogger("scfgjit")


@dataclass
class Run:
    input: str | None = None
    beam: int | None = None
    threads: int = 1
    markup: bool = True
    nbest: int | None = None
    distinct: bool | None = None  # None leaves it to the way that the list was asked for
    top_n: int = 1  # Joshua's lists, which are distinct by default
    list_path: str | None = None
    alignment_path: str | None = None
    first_id: int = 0
    output_format: str | None = None
    lattice: bool = False
    mbr: bool = False
    forest_path: str | None = None
    forest_suffix: str = "txt"
    show_weights: bool = False
    print_id: bool = False
    output_hypo_score: bool = False
    print_alignment_info: bool = False
    print_alignment_info_in_n_best: bool = False

    def best_format(self) -> str:
        start = "%i " * self.print_id + "%c " * self.output_hypo_score
        return start + "%s" + " ||| %a" * self.print_alignment_info

    def adopt(self, entry: Entry) -> None:
        if not entry.values:
            return
        value = entry.values[0]
        match entry.option.name:
            case "input" | "input-file":
                self.input = "-" if value.text == "-" else value.file()
            case "threads":
                self.threads = 0 if value.text == "all" else value.whole()
            case "cube-pruning-pop-limit" | "cubepruning_pop_limit" | "pop-limit":
                self.beam = min(BEAM_PER_POP * value.whole(), 1 << 30) or None
                if self.beam is None:
                    _log.warning(value.fault("a pop limit of 0 is ignored; --beam 0 is exact"))
            case "xml-input":
                if value.text not in ("exclusive", "pass-through"):
                    way_out = "exclusive forces the translations, and pass-through reads no tags"
                    raise value.unsupported(f"the mode {quoted(value.text)}", way_out)
                self.markup = value.text == "exclusive"
            case "k_best":
                self.nbest = value.whole() or None
            case "top-n":
                self.top_n = value.whole() or 1
            case "unique_k_best" | "use-unique-nbest":
                self.distinct = value.flag()
            case "n-best-list":
                self._adopt_list(entry)
            case "minimum-bayes-risk" | "lminimum-bayes-risk" | "consensus-decoding":
                self.mbr |= value.flag()
            case "output-search-graph-hypergraph":
                self._adopt_forests(entry)
            case "alignment-output-file":
                self.alignment_path = value.text
            case "start-translation-id":
                self.first_id = value.whole()
            case "output-format":
                self.output_format = value.text
                if code := re.search("%[td]", value.text):
                    _log.warning(value.fault(f"{code[0]} is left empty; --json prints the tree"))
            case switch:
                setattr(self, switch.replace("-", "_"), value.flag())

    def _adopt_forests(self, entry: Entry) -> None:
        words = " ".join(value.text for value in entry.values).split(maxsplit=2)
        _, suffix, path = words + ["true", "txt", "hypergraph"][len(words) :]
        if suffix not in ("txt", "gz", "bz2"):
            raise entry.place.fault(f"{entry.shown()} takes true [txt|gz|bz2 [FOLDER]]")
        self.forest_path, self.forest_suffix = path, suffix

    def _adopt_list(self, entry: Entry) -> None:
        text = " ".join(value.text for value in entry.values)
        if not (found := re.fullmatch(r"(.+?)\s+([0-9]{1,9})(\s+distinct)?", text)):
            raise entry.place.fault(f"{entry.shown()} takes FILE K [distinct]")
        self.nbest = int(found[2]) or None
        self.list_path = found[1] if self.nbest and found[1] != "-" else None
        if found[3]:
            self.distinct = True
