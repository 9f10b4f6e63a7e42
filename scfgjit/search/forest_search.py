"""Searches a parsed sentence with the LM and reads out its best derivation, in one call.

At a narrow beam, a short sentence takes a few hundred microseconds, and each call from Python adds
about ten. So the three stages share one entry. The first pass keeps an entry of its own: Python
must step in if it finds no parse, and two cores can compile two entries at the same time.
"""

from __future__ import annotations

import math

from scfgjit.core.jit import entry
from scfgjit.core.structs import NONE, Struct, part
from scfgjit.search.beam import Beam
from scfgjit.search.budget import MAX_VECTOR_BYTES
from scfgjit.search.outside import Margins, find_margins
from scfgjit.search.readout import Readout, read_out
from scfgjit.search.second_pass import fill_chart


class ForestSearch(Struct):
    """The workspaces of the outside pass, of the second pass and of the readout."""

    margins = part(Margins)
    beam = part(Beam)
    readout = part(Readout)

    largest_vector = MAX_VECTOR_BYTES


@entry
def search_forest(search: ForestSearch) -> tuple[int, float]:
    """Return the goal's item in the chart and its score, or NONE if no derivation survived.

    The item's best derivation is left in `search.readout`.
    """
    find_margins(search.margins)
    goal = fill_chart(search.beam)
    if goal == NONE:
        return NONE, -math.inf
    chart = search.beam.chart
    read_out(search.readout, chart.applications, chart.item_application, goal)
    return goal, chart.items[goal].score
