"""Counting in stages: resuming, the disk, and what the stored parts hold."""

import itertools
import shutil
import types

import pytest

from scfgjit.core.rule_table import RuleTable, Symbols
from scfgjit.decoding.loading import demo_folder
from scfgjit.extraction import exchange, parts, tasks
from scfgjit.extraction.corpus import usable_pairs
from scfgjit.extraction.links import read_links
from scfgjit.extraction.sentences import encode
from scfgjit.jobs.workers import Workers
from scfgjit.training import rules
from scfgjit.training.pipeline import train
from scfgjit.training.settings import Extraction, Training
from tests.helpers import refusal


def cut_small(monkeypatch, task_count):
    """Make a tiny extraction run in that many shards and buckets, in two rounds."""
    monkeypatch.setattr(
        rules.SizeForecast, "rows_per_task", property(lambda size: size.rows // task_count + 1)
    )
    monkeypatch.setattr(rules.SizeForecast, "rounds", 2)


def small_plan(workers, folder):
    """Return the plan for the Hiero rules of twelve short pairs, which are pruned."""
    words = Symbols().words
    text = encode(["a b c d", "b c d a", "a b d c e"] * 4, words)
    corpus = usable_pairs("source", text, text, words, 100, 9)
    (folder / "links").write_text("0-0 1-1 2-2 3-3\n" * 12)
    links = read_links(folder / "links", corpus)
    job = rules.ExtractionJob(corpus, links, [0, 1, 2, 3], workers, max_rules=30)
    return rules.ExtractionPlan(job, None, Extraction(), 0)


def files_in(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_a_run_stopped_at_any_file_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    cut_small(monkeypatch, 3)
    small_plan(Workers(3), tmp_path).run(tmp_path / "whole", 1 << 30)
    write_atomically, one_thread = exchange.write_atomically, small_plan(Workers(), tmp_path)
    for stop in itertools.count(0, 3):
        written = []

        def write(path, *blocks, written=written, stop=stop):
            written.append(path.name if blocks else None)
            if len(written) == stop + 1:
                raise KeyboardInterrupt
            write_atomically(path, *blocks)

        for module in (exchange, parts, tasks, rules):
            monkeypatch.setattr(module, "write_atomically", write)
        try:
            one_thread.run(tmp_path / str(stop), 1)
            break
        except KeyboardInterrupt:
            one_thread.run(tmp_path / str(stop), 1)
        assert files_in(tmp_path / str(stop)) == files_in(tmp_path / "whole")
        assert written.count("spill0-0") == 1 + (written[stop] == "spill0-0")
    assert stop > 30


@pytest.mark.parametrize(("shards", "rounds"), [(3, 1), (3, 3), (2, 2), (4, 2)])
def test_work_that_was_cut_differently_is_not_resumed(tmp_path, monkeypatch, shards, rounds):
    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as earlier:
        cut_small(earlier, shards)
        earlier.setattr(rules.SizeForecast, "rounds", rounds)
        earlier.setattr(tasks.Tasks, "select", interrupt)
        plan = small_plan(Workers(), tmp_path)
        with pytest.raises(KeyboardInterrupt):
            plan.run(tmp_path / "resumed", 1 << 30)
    cut_small(monkeypatch, 3)
    for name in ("resumed", "whole"):
        small_plan(Workers(), tmp_path).run(tmp_path / name, 1 << 30)
    assert files_in(tmp_path / "resumed") == files_in(tmp_path / "whole")


def test_parts_are_small_and_checked(tmp_path, monkeypatch):
    cut_small(monkeypatch, 3)
    small_plan(Workers(), tmp_path).run(folder := tmp_path / "rules", 1 << 30)
    whole = RuleTable.concatenate(list(rules.extracted_parts(folder)))
    monkeypatch.setattr(parts, "MAX_RULES_PER_PART", 2)
    small_parts = list(rules.extracted_parts(folder))
    assert max(map(len, small_parts)) == 2
    assert [part.rule(n) for part in small_parts for n in range(len(part))] == [
        whole.rule(n) for n in range(len(whole))
    ]
    path = next(folder.rglob("*.symbols"))
    path.write_bytes(path.read_bytes()[:-9])
    assert "is damaged" in refusal(list, rules.extracted_parts(folder))


def test_training_stops_at_once_without_the_disk(tmp_path, monkeypatch):
    corpus = demo_folder().parent / "corpus"
    monkeypatch.setattr(shutil, "disk_usage", lambda path: types.SimpleNamespace(free=0))
    training = Training(corpus / "train.de", corpus / "train.en", tmp_path)
    assert "MB of disk, and 0 MB are free" in refusal(train, training, Workers())
    assert not files_in(tmp_path)


def test_only_a_large_pruned_corpus_gets_a_shorter_span_by_default():
    assert Extraction().max_span_for(1_000_000) == 10
    assert Extraction().max_span_for(1_000_001) == 7
    assert Extraction(prune=False).max_span_for(10**8) == 10
    assert Extraction(max_span=10).max_span_for(10**8) == 10
