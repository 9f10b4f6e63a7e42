"""The options of Moses, cdec and Joshua that concern one run of the decoder, and not the model.

They say where the input comes from, how hard to search, and what to print where. `cli/peer_run.py`
fills a `RunOptions` from the config and the flags.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

from scfgjit.core.errors import quoted
from scfgjit.formats.configs.config import Setting

BEAM_PER_POP = 3  # A beam of 3N searches about as well as a peer's cube pruning with N pops.
_LARGEST_BEAM = 1 << 30  # fits in 32 bits


@dataclass
class RunOptions:
    """The input, search and output of one run. None leaves a choice to the default."""

    input: str | None = None  # a path, or "-" for standard input
    beam: int | None = None  # the size of the beam; a peer's pop limit is converted to it
    threads: int = 1  # 0 uses all cores
    markup: bool = True  # Tags in the input can force translations.
    nbest: int | None = None  # the length of a k-best list; None prints only the best translation
    # Whether a k-best list must not repeat a translation. The default depends on the tool.
    distinct: bool | None = None
    top_n: int = 1  # Joshua's form of `nbest`, whose lists are distinct by default
    list_path: str | None = None  # the file for k-best lists, if not standard output
    alignment_path: str | None = None  # the file for the best translations' word alignments
    first_id: int = 0  # the number of the first input line
    output_format: str | None = None  # Joshua's template for a line of output, such as "%i %s"
    lattice: bool = False  # Each input line is a lattice.
    mbr: bool = False  # Choose the translation by minimum Bayes risk.
    forest_path: str | None = None  # the folder for a hypergraph of each sentence
    forest_suffix: str = "txt"  # of those files: "txt", "gz" or "bz2"

    # The peers' switches of the same names, with `-` for `_`. `apply` sets them by name.
    show_weights: bool = False
    print_id: bool = False
    output_hypo_score: bool = False
    print_alignment_info: bool = False
    print_alignment_info_in_n_best: bool = False

    def best_format(self) -> str:
        """Return the template for the best translation's line that Moses' switches ask for.

        It has Joshua's codes: %i is the line's id, %c the score, %s the text and %a the alignment.
        """
        template = "%s"
        if self.output_hypo_score:
            template = "%c " + template
        if self.print_id:
            template = "%i " + template
        if self.print_alignment_info:
            template += " ||| %a"
        return template

    def apply(self, setting: Setting) -> None:
        """Obey a setting: an option with its values. `options.py` must mark the option as RUN."""
        if not setting.values:
            return
        value = setting.values[0]
        match setting.option.name:
            case "input" | "input-file":
                self.input = "-" if value.text == "-" else value.as_path()
            case "threads":
                self.threads = 0 if value.text == "all" else value.as_int()
            case "cube-pruning-pop-limit" | "cubepruning_pop_limit" | "pop-limit":
                self.beam = min(BEAM_PER_POP * value.as_int(), _LARGEST_BEAM) or None
                if self.beam is None:
                    value.warn("a pop limit of 0 is ignored; --beam 0 is exact")
            case "xml-input":
                if value.text not in ("exclusive", "pass-through"):
                    advice = "exclusive forces the translations, and pass-through reads no tags"
                    raise value.unsupported(f"the mode {quoted(value.text)}", advice)
                self.markup = value.text == "exclusive"
            case "k_best":
                self.nbest = value.as_int() or None
            case "top-n":
                self.top_n = value.as_int() or 1
            case "unique_k_best" | "use-unique-nbest":
                self.distinct = value.as_bool()
            case "n-best-list":
                self._apply_nbest_list(setting)
            case "minimum-bayes-risk" | "lminimum-bayes-risk" | "consensus-decoding":
                self.mbr |= value.as_bool()
            case "output-search-graph-hypergraph":
                self._apply_hypergraph_output(setting)
            case "alignment-output-file":
                self.alignment_path = value.text
            case "start-translation-id":
                self.first_id = value.as_int()
            case "output-format":
                self.output_format = value.text
                if tree_code := re.search("%[td]", value.text):
                    value.warn(f"{tree_code[0]} is left empty; --json prints the tree")
            case switch:  # Any other option is one of the switches that have a field of that name.
                setattr(self, switch.replace("-", "_"), value.as_bool())

    def _apply_hypergraph_output(self, setting: Setting) -> None:
        """Obey Moses' `output-search-graph-hypergraph true [SUFFIX [FOLDER]]`."""
        words = " ".join(value.text for value in setting.values).split(maxsplit=2)
        defaults = ["true", "txt", "hypergraph"]
        _, suffix, folder = words + defaults[len(words) :]
        if suffix not in ("txt", "gz", "bz2"):
            raise setting.place.fault(f"{setting.display_name()} takes true [txt|gz|bz2 [FOLDER]]")
        self.forest_path = folder
        self.forest_suffix = suffix

    def _apply_nbest_list(self, setting: Setting) -> None:
        """Obey `n-best-list FILE K [distinct]`, where the file `-` is standard output."""
        text = " ".join(value.text for value in setting.values)
        match = re.fullmatch(r"(.+?)\s+([0-9]{1,9})(\s+distinct)?", text)
        if not match:
            raise setting.place.fault(f"{setting.display_name()} takes FILE K [distinct]")
        path, length, distinct = match.groups()
        self.nbest = int(length) or None
        self.list_path = path if self.nbest and path != "-" else None
        if distinct:
            self.distinct = True
