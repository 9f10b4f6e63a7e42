"""The entry point of the command line: find the command, run it, and report a failure in one line.

The exit status is 0 for success, 1 for bad input, 2 for a bad flag, 130 after Ctrl-C, and 141 if
the reader of the output has gone.
"""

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
from scfgjit.formats.model_folder import COMPILED_NAME, LEARNED_NAME

# Each command's help. The command itself is the module of its name in this package.
COMMANDS = {
    "decode": "translate standard input, line by line",
    "translate": "translate a document, an app's messages or a folder of them, and keep their form",
    "serve": "translate over HTTP, with LibreTranslate's API and a page that explains each word",
    "compile": "save a model as one binary file that opens at once",
    "export": "write a model in the format of Moses, cdec or Joshua",
    "scope": "count a grammar's rules by scope (parsing cost) and rank (nonterminals)",
    "reduce": "make a grammar cheaper to parse, by pruning or binarizing its rules",
    "sweep": "measure speed against quality over a grid of search settings",
    "score": "compute BLEU and chrF, and test systems for a significant difference",
    "train": "build a model from a parallel text",
    "learn": "teach a model approved translations, which hold at once; or take them back",
    "tune": "fit a model's weights to a dev set",
    "biparse": "force-decode sentence pairs: can the model produce this translation, and how?",
    "enrich": "re-estimate a model's rules by EM, and add new ones",
    "draw": "draw a sentence's derivation, or write an HTML report on a whole file",
}
_TOP_LEVEL_FLAGS = ("-h", "--help", "--version")
# The statuses that a shell reports for a process that SIGINT or SIGPIPE has killed.
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    """A parser that reports a bad flag in one line, without the whole usage."""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


class _MessageHandler(logging.Handler):
    """Prints the package's log records to standard error, one line each."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        _print_message(f"{prefix}{record.getMessage()}")


def _print_message(message: str) -> None:
    """Print a message as one line on standard error, above the progress bar if there is one."""
    line = "scfgjit: " + " ".join(message.splitlines())
    if "tqdm" in sys.modules:
        sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
    else:
        print(line, file=sys.stderr, flush=True)


def _refuse_unknown_flags(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
    """Refuse an unknown long flag with one dash, since argparse would read `-fast` as `-f ast`."""
    for flag in arguments:
        if re.fullmatch("-[a-z][a-z-]+", flag) and flag not in parser._option_string_actions:
            parser.error(f"the flag {flag} is not supported")


def _parse(arguments: Sequence[str]) -> tuple[Any, argparse.Namespace]:
    """Return the command's module and its parsed flags. No other command's module is imported."""
    parser = _Parser(
        prog="scfgjit", description="Translate with synchronous context-free grammars."
    )
    parser.add_argument("--version", action="version", version=f"scfgjit {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    module = None
    for name, summary in COMMANDS.items():
        # Flags may not be abbreviated, or each new flag could break a user's script.
        subparser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if arguments[:1] == [name]:
            module = importlib.import_module(f"scfgjit.cli.{name}")
            module.add_arguments(subparser)
            subparser.add_argument(
                "--encoding",
                metavar="NAME",
                help="the encoding of any input that is not UTF-8, such as latin-1",
            )
            subparser.add_argument(
                "--quiet",
                action="store_true",
                help="print no progress, notes or warnings; only errors",
            )
            if name == "decode":
                arguments = module.take_peer_flags(subparser, arguments)
            _refuse_unknown_flags(subparser, arguments)
    return module, parser.parse_args(arguments)


def _protect_inputs(options: argparse.Namespace) -> None:
    """Refuse an `--output` that would replace the model, or another file that the command needs."""
    from scfgjit.formats.io.files import refuse_to_replace

    flags = vars(options)
    if not flags.get("output"):
        return
    inputs = {
        name: flags.get(name)
        for name in ("glossary", "grammar", "lm", "input", "source", "reference")
    }
    if options.command != "tune":  # That may improve a file of weights in place.
        inputs["weights"] = flags.get("weights")
    if options.command not in ("compile", "reduce"):  # These may convert a model in place.
        inputs["model"] = flags.get("model")
    for name, paths in inputs.items():
        for path in paths if isinstance(paths, list) else [paths]:
            if isinstance(path, str):
                is_model_folder = name == "model" and os.path.isdir(path)
                file = os.path.join(path, COMPILED_NAME) if is_model_folder else path
                refuse_to_replace(options.output, {name: file})
    if isinstance(model := flags.get("model"), str):
        folder = model if os.path.isdir(model) else os.path.dirname(model)
        refuse_to_replace(options.output, {"learned pairs": os.path.join(folder, LEARNED_NAME)})


def run(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    use_utf8()
    if arguments and arguments[0].startswith("-") and arguments[0] not in _TOP_LEVEL_FLAGS:
        # Flags without a command come from a script that calls us as Moses, cdec or Joshua.
        arguments = ["decode", *arguments]
    command, options = _parse(arguments)
    from scfgjit.formats.io.files import using_encoding

    log = logging.getLogger("scfgjit")
    handler = _MessageHandler()
    log.addHandler(handler)
    callers_level = log.level
    log.setLevel(logging.ERROR if options.quiet else logging.INFO)
    try:
        from scfgjit.cli.first_run import compiling_ahead

        _protect_inputs(options)
        with using_encoding(options.encoding), compiling_ahead(options):
            command.run(options)
        sys.stdout.flush()
    except ScfgjitError as error:
        _print_message(f"error: {error}")
    except MemoryError:
        _print_message("error: out of memory")
    except BrokenPipeError:
        return _PIPE_CLOSED
    except OSError as error:
        if os.name == "nt" and error.errno == errno.EINVAL and error.filename is None:
            return _PIPE_CLOSED  # This is how Windows reports a closed pipe.
        _print_message(
            f"error: {error.filename or 'output'}: {(error.strerror or str(error)).lower()}"
        )
    except KeyboardInterrupt:
        return _INTERRUPTED
    else:
        return 0
    finally:
        log.removeHandler(handler)
        log.setLevel(callers_level)
    return 1


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run a command, by default the one in `sys.argv`, and end the process with its status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its idle threads would burn CPU time.
    status = run(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # A normal exit could wait for a thread that is still in compiled code, or reading input.
    os._exit(status)
