"""The front door: finds the command, and turns every failure into one line."""

from __future__ import annotations

import argparse
import contextlib
import errno
import importlib
import logging
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from scfgjit.cli.console import use_utf8
from scfgjit.core.errors import ScfgjitError
from scfgjit.core.version import __version__

# Each is a module here with `add_arguments` and `run`, which imports what is heavy.
COMMANDS = {
    "decode": "translate standard input, line by line",
    "translate": "translate a document: plain text, Markdown, HTML, PO, XLIFF or SRT",
    "serve": "answer over HTTP: a page that explains, and LibreTranslate's API",
    "compile": "write a model as one memory-mapped file",
    "export": "write a model that Moses, cdec or Joshua runs",
    "scope": "profile a grammar by scope and rank",
    "reduce": "lower a grammar's scope by pruning or binarizing",
    "sweep": "measure speed against quality over a grid of settings",
    "score": "BLEU and chrF, with a paired bootstrap test between systems",
    "train": "build a model from a parallel text",
    "tune": "fit a model's weights to a dev set",
    "biparse": "parse sentence pairs: can the model produce this translation, and how?",
    "enrich": "re-estimate a model's rules by EM, and add new ones",
    "draw": "a picture of a derivation, or a report on a file",
}
_OWN_FLAGS = ("-h", "--help", "--version")
_INTERRUPTED, _PIPE_CLOSED = 130, 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        kind = "warning: " if record.levelno >= logging.WARNING else ""
        say(f"{kind}{record.getMessage()}")


def say(message: str) -> None:
    """One line on standard error, above the progress bar if there is one."""
    line = "scfgjit: " + " ".join(message.splitlines())
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


def _refuse_unknown_flags(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
    """argparse would read an unknown `-fast` as `-f ast`."""
    for flag in arguments:
        if re.fullmatch("-[a-z][a-z-]+", flag) and flag not in parser._option_string_actions:
            parser.error(f"the flag {flag} is not supported")


def _parse(arguments: Sequence[str]) -> tuple[Any, argparse.Namespace]:
    parser = _Parser(
        prog="scfgjit", description="Translate with synchronous context-free grammars."
    )
    parser.add_argument("--version", action="version", version=f"scfgjit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    module = None
    for name, job in COMMANDS.items():
        # With abbreviations, each new option could break a user's script.
        command = commands.add_parser(name, help=job, description=job, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = importlib.import_module(f"scfgjit.cli.{name}")
            module.add_arguments(command)
            command.add_argument("--encoding", metavar="NAME", help="of text that is not UTF-8")
            command.add_argument("--quiet", action="store_true", help="print only errors")
            if name == "decode":
                arguments = module.take_peer_flags(command, arguments)
            _refuse_unknown_flags(command, arguments)
    return module, parser.parse_args(arguments)


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    use_utf8()
    if arguments and arguments[0].startswith("-") and arguments[0] not in _OWN_FLAGS:
        arguments = ["decode", *arguments]  # called in a peer's place
    command, options = _parse(arguments)
    from scfgjit.formats.io.files import other_encoding

    log = logging.getLogger("scfgjit")
    handler = _Messages()
    log.addHandler(handler)
    log.setLevel(logging.ERROR if options.quiet else logging.INFO)
    try:
        from scfgjit.cli.first_run import compiling_ahead

        with other_encoding(options.encoding), compiling_ahead(options):
            command.run(options)
        sys.stdout.flush()
    except ScfgjitError as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: out of memory")
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL and error.filename is None:
            return _PIPE_CLOSED  # as Windows reports it
        say(f"error: {error.filename or 'output'}: {(error.strerror or str(error)).lower()}")
    except KeyboardInterrupt:
        return _INTERRUPTED
    else:
        return 0
    finally:
        log.removeHandler(handler)
    return 1


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin
    status = run(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    os._exit(status)  # a thread may still be in a kernel, or waiting for input
