"""Each thing that core/compiler takes for granted about Numba, and its cache."""

import gc
import math
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scfgjit.core import numbering
from scfgjit.core.compiler import cache, dispatch, filling
from scfgjit.core.compiler.intrinsics import (
    count_bits,
    multiply_add,
    run_signal_handlers,
    scramble,
)
from scfgjit.core.compiler.pipeline import compile_entry
from scfgjit.core.jit import entry, kernel, load_entries
from scfgjit.core.ragged import Ragged
from scfgjit.core.structs import Struct, record, vector
from tests.helpers import ROOT, command

int64s = st.integers(-(2**63), 2**63 - 1)


class Inner(Struct):
    real: float


class Outer(Struct):
    inner: Inner
    rows = vector(record(small="u1", real="f4", wide="i8"))
    whole: int


@kernel
def doubled(value: int) -> int:
    return 2 * value


@entry
def add_up(outer: Outer, divisor: float):
    row = outer.rows[1]
    row.wide = doubled(1) + doubled(2) + doubled(row.small)
    outer.whole, outer.inner.real = -row.small, row.real / divisor


@entry
def bit_tricks(outer: Outer, a: int, b: int):
    return count_bits(a), multiply_add(a, b, a), scramble(a)


@entry
def wait_for_whole(outer: Outer):
    while not outer.whole:
        run_signal_handlers()


def signed(value):
    """Wrap an integer around to the range of int64."""
    return (value + 2**63) % 2**64 - 2**63


def test_python_and_kernels_agree_on_the_layout_and_on_dividing_by_zero():
    outer = Outer(rows=[(0, 0, 0), (200, 1.5, 0)])
    add_up(outer, 0.5)
    assert (outer.rows[1]["wide"], outer.whole, outer.inner.real) == (406, -200, 3.0)
    add_up(outer, 0.0)
    assert outer.inner.real == np.inf


def test_a_constant_argument_compiles_no_version_of_its_own():
    load_entries(add_up)
    assert len(doubled.versions) == 1


def test_compiled_code_needs_nothing_of_numba():
    imports = compile_entry(add_up.__wrapped__).imports
    assert imports and all(name.startswith(("Py", "_Py", "llvm.")) for name in imports)
    assert gc.isenabled()


def test_a_warm_start_imports_neither_numba_nor_filelock():
    command("decode", stdin="hund\n")
    done = command("decode", stdin="hund\n", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    assert done.stdout == "dog\n" and "llvmlite" in done.stderr
    assert "numba" not in done.stderr and "filelock" not in done.stderr


@entry
def extremes(outer: Outer, a: int, b: int, x: float, y: float):
    return min(a, b), max(a, b, 3), min(x, y), max(x, y), max(a < b, 0.5)


@given(int64s, int64s, st.floats(), st.floats())
def test_min_and_max_are_pythons(a, b, x, y):
    expected = min(a, b), max(a, b, 3), min(x, y), max(x, y), float(max(a < b, 0.5))
    assert repr(extremes(Outer(), a, b, x, y)) == repr(expected)


@entry
def widen_late(outer: Outer, rounds: int):
    first = second = third = 0
    for _ in range(rounds):
        third = second
        second = first
        first += 0.5
    return third, rounds > 1, math.sqrt(first) ** 2


def test_a_type_that_widens_in_a_loop_reaches_all_its_users():
    assert widen_late(Outer(), 3) == (0.5, True, pytest.approx(1.5))


def test_faults_of_a_call_and_of_a_kernel_are_raised():
    @entry
    def mistyped(outer: Outer):
        return doubled(outer.no_such_field)

    with pytest.raises(Exception, match="no_such_field"):
        mistyped(Outer())
    with pytest.raises(IndexError, match="outside a vector"):
        add_up(Outer(), 1.0)
    for arguments in ((), (1, 2), (None,)):
        with pytest.raises(TypeError):
            widen_late(Outer(), *arguments)
    with pytest.raises(TypeError, match="only a kernel"):
        doubled(1)


def test_numba_still_serves_others_in_the_process():
    script = """
import numba, numpy as np
from tests.core.test_compiler import Outer, extremes, widen_late
assert widen_late(Outer(), 3)[0] == 0.5
assert numba.njit(lambda n: max(np.arange(n).sum(), len(str(n))))(4) == 6
assert extremes(Outer(), 1, 2, 0.0, 1.0)[1] == 3
"""
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)


@given(int64s, int64s)
def test_intrinsics(a, b):
    mixed = a % 2**64
    for multiplier in (0x9E3779B97F4A7C15, 0xD6E8FEB86659FD93):
        mixed = mixed * multiplier % 2**64
        mixed ^= mixed >> 32
    assert bit_tricks(Outer(), a, b) == ((a % 2**64).bit_count(), signed(a * b + a), signed(mixed))


def test_a_running_kernel_sees_what_a_thread_or_a_signal_does(request):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, previous))
    load_entries(wait_for_whole)
    threading.Timer(0.02, setattr, (outer := Outer(), "whole", 1)).start()
    wait_for_whole(outer)
    threading.Timer(0.02, signal.raise_signal, (signal.SIGINT,)).start()
    with pytest.raises(KeyboardInterrupt) as raised:
        wait_for_whole(Outer())
        time.sleep(1)
    assert raised.traceback[-1].name == "attempt"


def test_a_damaged_or_full_cache_stops_nothing(tmp_path, monkeypatch):
    rows = Ragged.from_rows([[1, 2], [3]])
    expected = numbering.row_keys(rows).tolist()
    saves = []
    monkeypatch.setattr(cache, "cache_root", lambda: tmp_path)

    def save_and_count(name, code):
        saves.append(name)
        cache.save_kernel(name, code)

    monkeypatch.setattr(filling, "save_kernel", save_and_count)

    def compiles():
        """Call the entry as a new process would, and return how often it was compiled."""
        monkeypatch.setattr(dispatch, "LOADED", {})
        saves.clear()
        assert numbering.row_keys(rows).tolist() == expected
        return len(saves)

    assert (compiles(), compiles()) == (1, 0)
    (path,) = tmp_path.glob("kernels/*")
    intact = path.read_bytes()
    for damaged in (b"", intact[:999], intact[:2000] + bytes(8) + b"x" + intact[2009:]):
        path.write_bytes(damaged)
        assert (compiles(), compiles()) == (1, 0)
    path.unlink()
    path.mkdir()  # so that it can be neither read nor written
    assert compiles() == 1 and list(tmp_path.glob("kernels/*")) == [path]


def test_switching_the_compiler_off_is_refused_in_one_line():
    done = command("decode", stdin="hund\n", env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert "NUMBA_DISABLE_JIT is not supported" in done.stderr
