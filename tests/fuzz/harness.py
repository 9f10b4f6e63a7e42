"""Runs a fuzz target on mutants of its sample files, and saves the mutants that fail.

A mutant passes if it is read, or refused with a one-line `ScfgjitError`, and is not slow.
"""

from __future__ import annotations

import collections
import contextlib
import faulthandler
import random
import time
import traceback
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path

from scfgjit import ScfgjitError
from tests.fuzz.mutations import mutated
from tests.fuzz.targets import TARGETS, Target

SLOW_SECONDS = 3.0  # A run that takes more processor time than this is a failure.
_HUNG_SECONDS = 240  # This is wall time, and may have to cover compiling the kernels.
_STANDARD_ERROR = 2


class Harness:
    """Fuzzes one target in `folder`/samples, where a crash or a hang leaves its mutant."""

    def __init__(self, target: Target, folder: Path) -> None:
        self.target = target
        self.folder = folder.absolute()
        self.outcomes = collections.Counter[str]()
        self._samples_folder = self.folder / "samples"
        self._samples_folder.mkdir(parents=True, exist_ok=True)
        self._sound_samples = {
            name: content.encode() if isinstance(content, str) else content
            for any_target in (*TARGETS.values(), target)
            for name, content in any_target.samples.items()
        }
        for name, content in self._sound_samples.items():
            (self._samples_folder / name).write_bytes(content)

    def _run_target(self, name: str) -> str:
        """Run the target on the named file. The result's first line is the kind of outcome."""
        started = time.process_time()
        # Its watchdog needs no GIL, so it also ends a kernel or a regular expression.
        faulthandler.dump_traceback_later(_HUNG_SECONDS, exit=True, file=_STANDARD_ERROR)
        try:
            with contextlib.chdir(self._samples_folder), warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                self.target.use(name)
            outcome = "read"
        except ScfgjitError as error:
            outcome = "refused" if len(str(error).splitlines()) == 1 else f"not one line\n{error!r}"
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            return f"{type(error).__name__} at {frame.filename}:{frame.lineno}\n{error!s:.300}"
        finally:
            faulthandler.cancel_dump_traceback_later()
        return "slow" if time.process_time() - started > SLOW_SECONDS else outcome

    def outcome(self, name: str, content: bytes | None = None) -> str:
        """Return `read`, `refused` or what went wrong, with `content` in place of the sample."""
        (self._samples_folder / name).write_bytes(
            self._sound_samples[name] if content is None else content
        )
        if (outcome := self._run_target(name)) == "slow":  # It may have compiled a kernel.
            outcome = self._run_target(name)
        (self._samples_folder / name).write_bytes(self._sound_samples[name])
        return outcome

    def failures(self, seed: int, rounds: Iterable[int]) -> Iterator[str]:
        """Yield the first failure of each kind, with the file in which its mutant is saved."""
        names = list(self.target.samples)
        for name in names:
            if (outcome := self.outcome(name)) != "read":
                yield f"the sound sample {name}: {outcome}"
        for number in rounds:
            rng = random.Random(f"{seed} {number}")
            name = names[number % len(names)]
            donors = [self._sound_samples[name], self._sound_samples[rng.choice(names)]]
            mutant = mutated(rng, self._sound_samples[name], donors)
            outcome = self.outcome(name, mutant)
            kind = outcome.partition("\n")[0]
            self.outcomes[kind] += 1
            if kind not in ("read", "refused") and self.outcomes[kind] == 1:
                saved = self.folder / f"{seed}-{number}-{name}"
                saved.write_bytes(mutant)
                yield f"{saved}: {outcome}"
