"""Runs mutants, judges how each ends, and keeps those that fail."""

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

SLOW_SECONDS = 3.0  # of the processor
_HUNG_SECONDS = 240  # by the clock, which may have to cover compiling
_STANDARD_ERROR = 2


class Harness:
    """Works in `folder`/samples, where a crash or a hang leaves the mutant that caused it."""

    def __init__(self, target: Target, folder: Path) -> None:
        self.target, self.folder = target, folder.absolute()
        self.outcomes = collections.Counter[str]()
        self._work = self.folder / "samples"
        self._work.mkdir(parents=True, exist_ok=True)
        self._sound = {
            name: content.encode() if isinstance(content, str) else content
            for own in (*TARGETS.values(), target)
            for name, content in own.samples.items()
        }
        for name, content in self._sound.items():
            (self._work / name).write_bytes(content)

    def _use(self, name: str) -> str:
        started = time.process_time()
        # Its watchdog needs no GIL, so it also ends a kernel or a regular expression.
        faulthandler.dump_traceback_later(_HUNG_SECONDS, exit=True, file=_STANDARD_ERROR)
        try:
            with contextlib.chdir(self._work), warnings.catch_warnings():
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
        """`read`, `refused`, or what went wrong, with `content` in the place of a sample."""
        (self._work / name).write_bytes(self._sound[name] if content is None else content)
        if (outcome := self._use(name)) == "slow":  # it may have compiled a kernel
            outcome = self._use(name)
        (self._work / name).write_bytes(self._sound[name])
        return outcome

    def failures(self, seed: int, rounds: Iterable[int]) -> Iterator[str]:
        """The first failure of each kind, with the file in which its mutant is saved."""
        names = list(self.target.samples)
        for name in names:
            if (outcome := self.outcome(name)) != "read":
                yield f"the sound sample {name}: {outcome}"
        for number in rounds:
            rng, name = random.Random(f"{seed} {number}"), names[number % len(names)]
            donors = [self._sound[name], self._sound[rng.choice(names)]]
            outcome = self.outcome(name, mutant := mutated(rng, self._sound[name], donors))
            self.outcomes[kind := outcome.partition("\n")[0]] += 1
            if kind not in ("read", "refused") and self.outcomes[kind] == 1:
                (saved := self.folder / f"{seed}-{number}-{name}").write_bytes(mutant)
                yield f"{saved}: {outcome}"
