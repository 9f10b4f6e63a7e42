"""The default of --memory, and the share of a step."""

import sys
import time

import pytest

from scfgjit.core.mapped import mapped_bytes
from scfgjit.jobs import memory
from scfgjit.jobs.memory import MB, MIN_SHARE, Budget


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/a/b", {"a/b/memory.max": "max", "a/memory.max": "7"}),
        ("3:cpu:/a\n2:memory:/elsewhere", {"memory/memory.limit_in_bytes": "7"}),
    ],
)
def test_the_limits_of_cgroups(tmp_path, groups, files):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    assert not list(memory.cgroup_limits(tmp_path))
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert list(memory.cgroup_limits(tmp_path)) == [7]


def test_the_default_is_half_of_the_least_limit(monkeypatch):
    monkeypatch.setattr(memory, "_process_limits", lambda: [-1, 600 * MB])
    assert Budget().megabytes == 300


def test_a_step_gets_what_is_left_or_the_least_with_one_warning(monkeypatch):
    warnings = []
    monkeypatch.setattr(memory.logging.getLogger("scfgjit"), "warning", warnings.append)
    monkeypatch.setattr(memory, "_resident_after_cleanup", lambda: 400 * MB)
    assert Budget(1000).share() == 600 * MB and not warnings
    small = Budget(10)
    assert small.share() == small.share() == MIN_SHARE
    assert len(warnings) == 1 and "--memory 10 is too little" in warnings[0]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells what a process holds")
@pytest.mark.parametrize(("megabytes", "is_released"), [(1, True), (1 << 20, False)])
def test_mapped_pages_are_handed_back_when_memory_is_short(
    tmp_path, monkeypatch, megabytes, is_released
):
    def held():
        """The kilobytes of the mapped file that are resident."""
        text = maps.read_text().split(str(tmp_path / "file"))[1]
        return int(text.split("Rss:")[1].split()[0])

    maps = memory.Path("/proc/self/smaps")
    monkeypatch.setattr(memory, "_RUNTIME_BYTES", 0)
    with open(tmp_path / "file", "w+b") as file:
        file.write(b"\1" * MB)
        data = mapped_bytes(file)
    assert data.sum() == MB and held() > 0
    with Budget(megabytes).enforce():
        for _ in range(1000 if is_released else 10):
            if held() == 0:
                break
            time.sleep(0.01)
    assert (held() == 0) == is_released
    assert data.sum() == MB
