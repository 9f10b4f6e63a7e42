"""Processes that share a cache share the compiling, and none depends on another."""

import argparse
import contextlib
import subprocess
import sys

import pytest

from scfgjit.cli.first_run import compiling_ahead
from scfgjit.core.compiler import cache, dispatch, filling, forecast, helpers
from scfgjit.core.compiler.claims import claim, lock
from scfgjit.core.jit import prepare
from scfgjit.core.keys import _free_slots as free_slots
from scfgjit.core.numbering import _hash_rows as hash_rows
from scfgjit.core.numbering import _number as number_keys
from scfgjit.search.parsing.first_pass import build_forest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs flock")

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
    processes, popen = [], subprocess.Popen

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
    prepare(hash_rows)
    assert [helper.wait() for helper in started] == [0]
    assert cache.load_kernel(FREE) and not list(tmp_path.glob("kernels/*.lock"))


def test_a_warm_cache_starts_no_helper(plan, started):
    filling.compile_if_free(HASH)
    plan.helpers = 1
    plan.expect([HASH, FREE])
    prepare(hash_rows)
    assert not started


def test_a_helper_leaves_with_its_parent(plan, started, tmp_path):
    helpers.start_helpers(tmp_path, [SLOW_TO_COMPILE], 1)
    started[0].stdin.close()
    assert started[0].wait() == 0 and not cache.is_cached(SLOW_TO_COMPILE)


def test_the_users_of_a_cache_share_its_helpers(started, tmp_path):
    with lock(tmp_path / "helper-0.lock"):
        helpers.start_helpers(tmp_path, [HASH, FREE, NUMBER], 2)
    assert len(started) == 1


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
    prepare(hash_rows)
    assert not started


def test_a_caller_works_ahead_while_its_entry_is_claimed(plan):
    shown = []
    with contextlib.ExitStack() as other:
        assert other.enter_context(claim(cache.kernel_file(HASH)))

        def display(done, total):
            shown.append((done, total))
            if done:
                other.close()  # as if that process had died
            return contextlib.nullcontext()

        plan.display = display
        plan.expect([HASH, FREE])
        prepare(hash_rows)
    assert shown == [(0, 2), (1, 2)] and cache.is_cached(HASH) and cache.is_cached(FREE)


def test_a_stopped_process_holds_nobody_up_for_good(plan, monkeypatch):
    monkeypatch.setattr(dispatch, "PATIENCE", 0.1)
    with claim(cache.kernel_file(HASH)):
        prepare(hash_rows)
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
