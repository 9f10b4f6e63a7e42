"""`scfgjit serve`: loads a model for each language pair, and answers HTTP requests with them.

The server itself is in `scfgjit.serving`. Its web framework is an optional extra, so it is imported
only when the command runs.
"""

from __future__ import annotations

import argparse
import importlib.util
import logging
import os
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from scfgjit.cli.options import (
    add_neural_argument,
    add_search_arguments,
    non_negative_int,
    positive_int,
)
from scfgjit.core.errors import ScfgjitError, file_error, quoted, whole_number
from scfgjit.formats.languages import UNKNOWN, is_code
from scfgjit.jobs.threads import thread_count
from scfgjit.serving.limits import Limits

if TYPE_CHECKING:
    from scfgjit.serving.pairs import LanguagePair

# For the demo model, which is served if the command names none.
_DEMO_LANGUAGES = ("de", "en")
_DEMO_EXAMPLE = "der hund hat einen apfel gegessen ."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `scfgjit serve`."""
    add = parser.add_argument
    add("models", nargs="*", metavar="MODEL", help="one for each language pair (default: the demo)")
    add(
        "--pair", nargs=2, action="append", default=[], metavar=("SRC", "TGT"),
        help="the languages of each model in turn, or of each that does not name its own",
    )  # fmt: skip
    add("--host", default="127.0.0.1", help="0.0.0.0 lets other machines in (127.0.0.1)")
    add("--port", type=non_negative_int, default=5000, metavar="P", help="0 is any free one (5000)")
    add(
        "--api-key", action="append", default=[], metavar="KEY",
        help="answer only those who have it; repeats (default: $SCFGJIT_API_KEY)",
    )  # fmt: skip
    add("--glossary", metavar="F", help="`source<TAB>target` lines that force a translation")
    add(
        "--learn", action="store_true",
        help="let clients with a key, or without keys those on this machine, teach the models",
    )  # fmt: skip
    add(
        "--show-memory", action="store_true",
        help="show the pairs of the translation memories to all clients, not only to those",
    )  # fmt: skip
    add_neural_argument(parser)
    add_search_arguments(parser, threads=0)
    add = parser.add_argument_group("limits").add_argument
    for flag, default, unit in (
        ("--char-limit", Limits.characters, "characters of a text"),
        ("--batch-limit", Limits.batch, "texts in a request"),
        ("--file-limit", Limits.file_bytes, "bytes of a file"),
        ("--queue-limit", Limits.queue, "requests under way"),
    ):
        add(flag, type=positive_int, default=default, metavar="N", help=f"{unit} ({default})")


def _load_pairs(options: argparse.Namespace) -> Iterator[LanguagePair]:
    """Open each model, and work out its languages.

    If there is a `--pair` flag for every model, the flags override the languages that the models
    name. Otherwise the flags go, in order, to the models that name no languages.
    """
    from scfgjit.decoding.engine import Engine
    from scfgjit.decoding.loading import ModelRequest
    from scfgjit.serving.pairs import LanguagePair
    from scfgjit.text.glossary import read_glossary

    paths = options.models or [None]  # None opens the demo
    unused_pair_flags = list(options.pair)
    seen: set[tuple[str, str]] = set()
    terms = read_glossary(options.glossary) if options.glossary else {}
    for path in paths:
        model = ModelRequest(path, neural=options.neural).open()
        if path:
            codes = (
                model.recipe.raw.source_language or UNKNOWN,
                model.recipe.raw.target_language or UNKNOWN,
            )
        else:
            codes = _DEMO_LANGUAGES
        if UNKNOWN in codes or len(options.pair) == len(paths):
            if not unused_pair_flags:
                raise file_error(
                    path, None, "the model does not name its languages; give --pair SRC TGT"
                )
            codes = unused_pair_flags.pop(0)
        source, target = (code.replace("_", "-") for code in codes)
        if (source, target) in seen:
            raise file_error(
                path, None, f"another model translates {source} to {target}; use --pair"
            )
        seen.add((source, target))
        engine = Engine(model)
        glossary = engine.lexicon.glossary(terms) if terms else None
        yield LanguagePair(source, target, engine, glossary, example="" if path else _DEMO_EXAMPLE)
    if unused_pair_flags:
        raise ScfgjitError("give --pair for each model, or for each that does not name its own")


def _check_learners(pairs: Sequence[LanguagePair]) -> None:
    """Warn of each model that cannot learn. If none can, that is an error."""
    from scfgjit.decoding.learning import learning_memory

    for pair in pairs:
        try:
            learning_memory(pair.engine.model, pair.engine.memory)
        except ScfgjitError as error:
            if not any(each.can_learn for each in pairs):
                raise
            logging.getLogger("scfgjit").warning(error)


def run(options: argparse.Namespace) -> None:
    """Check the options, bind the port, load the models, and serve until a signal comes."""
    if not all(map(importlib.util.find_spec, ("fastapi", "uvicorn", "python_multipart"))):
        raise ScfgjitError("serving needs more packages: pip install 'scfgjit[serve]'")
    from scfgjit.decoding.loading import search_settings
    from scfgjit.serving.pairs import LanguagePairs
    from scfgjit.serving.server import bound_socket, serve
    from scfgjit.serving.service import Service

    for pair in options.pair:
        for code in pair:
            if not is_code(code):
                raise ScfgjitError(f"--pair takes codes such as de or pt-BR, not {quoted(code)}")
    if "" in options.api_key:
        raise ScfgjitError("--api-key is empty")
    keys = options.api_key
    if not keys and os.environ.get("SCFGJIT_API_KEY"):
        keys = [os.environ["SCFGJIT_API_KEY"]]
    settings = search_settings(
        options.beam, max_unary_chain=options.max_unary_chain, time_limit=options.time_limit
    )
    limits = Limits(
        options.char_limit, options.batch_limit, options.file_limit, options.queue_limit
    )
    cores = thread_count(options.threads)
    port = whole_number("--port", options.port, 0, 65535)
    with bound_socket(options.host, port) as listener:
        pairs = LanguagePairs(list(_load_pairs(options)))
        if options.learn:
            _check_learners(pairs.all)
        service = Service(pairs, settings, limits, cores, keys, options.learn, options.show_memory)
        serve(service, listener)
