"""The flags of Moses, cdec and Joshua, so that a script can call us in their place."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence

from scfgjit.formats.configs.options import OFF, ON, OPTIONS, find_option

_FLAG = re.compile("--?[A-Za-z]")


def add_peer_arguments(parser: argparse.ArgumentParser) -> None:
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
    """Returns the other arguments; argparse cannot tell a switch's value from the MODEL."""
    rest, others, flags = list(arguments), [], []
    while rest and rest[0] != "--":
        argument = rest.pop(0)
        joined = re.fullmatch("(-[-A-Za-z][^= ]*)=(.*)|(-[kKv])([0-9]+)", argument, re.S)
        flag, *values = (
            [own for own in joined.groups() if own is not None] if joined else [argument]
        )
        option = find_option(flag.lstrip("-"), *OPTIONS) if _FLAG.match(flag) else None
        if option is None or flag in parser._option_string_actions:
            others.append(argument)
            continue
        while rest and not _FLAG.match(rest[0]) and (option.arity == "*" or not values):
            if option.arity == "?" and not re.fullmatch(f"{ON}|{OFF}", rest[0]):
                break
            values.append(rest.pop(0))
        if not values and option.arity != "?":
            parser.error(f"the flag {flag} needs a value")
        flags.append((flag, values))
    parser.set_defaults(peer_flags=flags)
    return others + rest
