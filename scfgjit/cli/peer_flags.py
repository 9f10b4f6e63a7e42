"""Accepts the flags of Moses, cdec and Joshua (the peers), so that a script can call us instead.

The peers have hundreds of flags, and a switch (an on/off flag) may or may not be followed by a
value such as `true`. argparse cannot tell such a value from the MODEL, so these flags are taken out
before it runs. `formats/configs/options.py` lists them, and `peer_run.py` applies them.
"""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from scfgjit.formats.configs.options import OFF, ON, OPTIONS, Option, find_option

_FLAG = re.compile("--?[A-Za-z]")  # A negative number is no flag.


def add_peer_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the few flags of the peers that argparse handles and `--help` shows."""
    add = parser.add_argument_group(
        "in the place of Moses, cdec or Joshua",
        "Each option of their configs is a flag too, such as -n-best-list FILE K [distinct], "
        "-k K, -threads N, -weight-overwrite TEXT, -output-format TEXT and -show-weights.",
    ).add_argument
    add(
        "-f", "-config", "-c", "--config", dest="configs", action="append", default=[],
        metavar="MODEL", help="also obey what the config says of input, search and output",
    )  # fmt: skip
    add("-i", "--input", metavar="F", help="read this file, not standard input")
    add("-w", metavar="F", help="--weights; in a cdec model, all others are 0")
    add("-q", dest="quiet", action="store_true", default=argparse.SUPPRESS, help="--quiet")


def take_peer_flags(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> list[str]:
    """Take the peers' flags out of the arguments, and return the rest for argparse.

    The flags become the parser's default for `peer_flags`, as pairs of a flag and its values.
    """
    remaining = list(arguments)
    other_arguments = []
    peer_flags = []
    while remaining and remaining[0] != "--":
        argument = remaining.pop(0)
        flag, values = _split_attached_value(argument)
        # The keys of `OPTIONS` are the three peers, so this searches the options of all.
        option = find_option(flag.lstrip("-"), *OPTIONS) if _FLAG.match(flag) else None
        if option is None or flag in parser._option_string_actions:  # Our flags win a clash.
            other_arguments.append(argument)
            continue
        while remaining and _takes_as_value(option, values, remaining[0]):
            values.append(remaining.pop(0))
        if not values and not option.is_switch:
            parser.error(f"the flag {flag} needs a value")
        peer_flags.append((flag, values))
    parser.set_defaults(peer_flags=peer_flags)
    return other_arguments + remaining


def _split_attached_value(argument: str) -> tuple[str, list[str]]:
    """Split `--k_best=5` or `-k5` into (flag, [value]). Any other argument gives (argument, [])."""
    for pattern in ("(-[-A-Za-z][^= ]*)=(.*)", "(-[kKv])([0-9]+)"):
        if match := re.fullmatch(pattern, argument, re.DOTALL):
            return match[1], [match[2]]
    return argument, []


def _takes_as_value(option: Option, values: list[str], argument: str) -> bool:
    """Return whether a flag that has these values so far also takes the next argument."""
    if _FLAG.match(argument) or (values and not option.takes_many_values):
        return False
    # A switch takes only a word such as `true` or `0`, as any other word may be the MODEL.
    return not option.is_switch or re.fullmatch(f"{ON}|{OFF}", argument) is not None
