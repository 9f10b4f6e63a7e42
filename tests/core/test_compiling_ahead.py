"""Processes that share a cache share the compiling, and none depends on another."""

import argparse
import contextlib
import errno
import os
import subprocess
import sys

import filelock
import pytest

from scfgjit.cli.first_run import compiling_ahead
from scfgjit.core.compiler import cache, dispatch, filling, forecast, helpers
from scfgjit.core.compiler.filling import claim, try_lock
from scfgjit.core.jit import load_entries
from scfgjit.core.keys import _free_slots as free_slots
from scfgjit.core.numbering import _hash_rows as hash_rows
from scfgjit.core.numbering import _number_keys as number_keys
from scfgjit.search.parsing.first_pass import build_forest
from tests.helpers import ROOT

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows gets no helpers")

# The names come from the entries themselves, so a kernel that moves breaks an import above.
HASH = cache.entry_name(hash_rows)
NUMBER = cache.entry_name(number_keys)
FREE = cache.entry_name(free_slots)
SLOW_TO_COMPILE = cache.entry_name(build_forest)


@pytest.fixture
def plan(tmp_path, monkeypatch):
    """The forecast of a process with an empty cache."""
    for module in (cache, forecast):
        monkeypatch.setattr(module, "cache_root", lambda: tmp_path)
    monkeypatch.setattr(dispatch, "LOADED", {})
    monkeypatch.setattr(dispatch, "FORECAST", forecast.Forecast())
    return dispatch.FORECAST


@pytest.fixture
def started(monkeypatch):
    """The processes that the test has started. They are killed when it ends."""
    processes = []
    popen = subprocess.Popen

    def start(*arguments, **options):
        processes.append(popen(*arguments, **options))
        return processes[-1]

    monkeypatch.setattr(subprocess, "Popen", start)
    yield processes
    for process in processes:
        process.kill()
        process.wait()


def test_a_helper_starts_at_the_first_miss_and_fills_the_cache(plan, started, tmp_path):
    plan.helpers = 1
    plan.expect([HASH, "scfgjit.core.keys.renamed", FREE])
    assert not started
    load_entries(hash_rows)
    assert [helper.wait() for helper in started] == [0]
    assert cache.load_kernel(FREE) and not list(tmp_path.glob("kernels/*.lock"))


def test_a_warm_cache_starts_no_helper(plan, started):
    filling.compile_if_free(HASH)
    plan.helpers = 1
    plan.expect([HASH, FREE])
    load_entries(hash_rows)
    assert not started


def test_a_helper_leaves_with_its_parent(plan, started, tmp_path):
    helpers.start_helpers(tmp_path, [SLOW_TO_COMPILE], 1)
    started[0].stdin.close()
    assert started[0].wait() == 0 and not cache.is_cached(SLOW_TO_COMPILE)


def test_the_users_of_a_cache_share_its_helpers(started, tmp_path):
    with try_lock(tmp_path / "helper-0.lock"):
        helpers.start_helpers(tmp_path, [HASH, FREE, NUMBER], 2)
    assert len(started) == 1


def test_a_helper_that_finds_its_seat_taken_compiles_nothing(plan, started, monkeypatch, tmp_path):
    monkeypatch.setattr(helpers, "try_lock", lambda seat: contextlib.nullcontext(True))
    with try_lock(tmp_path / "helper-0.lock"):  # as if taken just after the parent looked
        helpers.start_helpers(tmp_path, [HASH], 1)
        assert started[0].wait() == 0
    assert not cache.is_cached(HASH)


@pytest.mark.parametrize("error", [OSError(errno.ENOLCK, "no locks"), NotImplementedError()])
def test_where_nothing_can_be_locked_the_caller_compiles(error, plan, started, monkeypatch):
    def refuse(lock, timeout):
        raise error

    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    plan.helpers = 1
    plan.expect([HASH, FREE])
    load_entries(hash_rows)
    assert not started and cache.is_cached(HASH)


def test_a_process_may_fork_while_another_thread_compiles(tmp_path):
    script = """
import os, signal, threading, time
from scfgjit.core.compiler import pipeline
from scfgjit.core.jit import load_entries
from scfgjit.core.keys import _free_slots
from scfgjit.core.numbering import _hash_rows

is_compiling, compile_entry = threading.Event(), pipeline.compile_entry
def compile_slowly(function):
    is_compiling.set()
    time.sleep(0.3)
    return compile_entry(function)
pipeline.compile_entry = compile_slowly

threading.Thread(target=load_entries, args=(_hash_rows,)).start()
is_compiling.wait()
if os.fork() == 0:
    signal.alarm(100)
    load_entries(_free_slots)
    os._exit(0)
assert os.wait()[1] == 0
"""
    environment = os.environ | {"SCFGJIT_CACHE_DIR": str(tmp_path)}
    subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT, env=environment, check=True, timeout=120
    )
    assert len(list(tmp_path.glob("kernels/*.nbc"))) == 2


@pytest.mark.parametrize("trouble", ["no cache", "embedded", "gone"])
def test_without_helpers_the_caller_compiles(trouble, plan, started, monkeypatch, tmp_path):
    if trouble == "no cache":
        for module in (cache, forecast):
            monkeypatch.setattr(module, "cache_root", lambda: None)
    else:
        name = "uwsgi" if trouble == "embedded" else "python"
        monkeypatch.setattr(sys, "executable", str(tmp_path / name))
    plan.helpers = 1
    plan.expect([HASH, FREE])
    load_entries(hash_rows)
    assert not started


def test_a_caller_works_ahead_while_its_entry_is_claimed(plan):
    shown = []
    with contextlib.ExitStack() as other_process:
        assert other_process.enter_context(claim(HASH))

        def display(done, total):
            shown.append((done, total))
            if done:
                other_process.close()  # as if that process had died
            return contextlib.nullcontext()

        plan.display = display
        plan.expect([HASH, FREE])
        load_entries(hash_rows)
    assert shown == [(0, 2), (1, 2)] and cache.is_cached(HASH) and cache.is_cached(FREE)


def test_a_stopped_process_holds_nobody_up_for_good(plan, monkeypatch):
    monkeypatch.setattr(dispatch, "MAX_WAIT_SECONDS", 0.1)
    with claim(HASH):
        load_entries(hash_rows)
    assert cache.is_cached(HASH)


@pytest.mark.parametrize(("terminal", "quiet"), [(True, False), (True, True), (False, False)])
def test_a_command_shows_a_bar_only_on_a_terminal(terminal, quiet, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with compiling_ahead(argparse.Namespace(command="compile", quiet=quiet, memory=500)):
        assert forecast.FORECAST.helpers == 0  # the budget is for one process
        with forecast.FORECAST.display(3, 17):
            pass
    assert ("3/17 kernels" in capsys.readouterr().err) == (terminal and not quiet)
    assert forecast.FORECAST.display is forecast.no_display
