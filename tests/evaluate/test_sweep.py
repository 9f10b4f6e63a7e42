"""Sweeps over search settings: their rows, their hull, and resuming them."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scfgjit
from scfgjit.evaluate import sweep, sweep_report
from scfgjit.evaluate.metrics import bleu_metric
from scfgjit.jobs.workers import Workers
from scfgjit.search.outcome import WorkCounts
from tests.helpers import DEMO_INPUT, decoded, model_of, near

GRID = sweep.grid(
    beam=[1, 0, 1], threshold=[None], max_span=[2, None], table_limit=[None], max_scope=[2, 3]
)


@given(st.sets(st.tuples(st.integers(0, 9), st.integers(0, 9))))
def test_the_hull_is_the_points_that_no_other_dominates(points):
    rows = [{"seconds": seconds, "bleu": bleu} for seconds, bleu in points]
    undominated = [
        p for p in points if not any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in points)
    ]
    assert [(row["seconds"], row["bleu"]) for row in sweep_report.hull(rows, "bleu")] == sorted(
        undominated
    )


def test_the_advice():
    rows = [{"seconds": s, "bleu": b} for s, b in [(1, 29.0), (2, 29.95), (3, 30.0)]]
    advised = [sweep_report.fastest_within(rows, "bleu", loss) for loss in (0, 0.1, 1)]
    assert [row["seconds"] for row in advised] == [3, 2, 1]


@pytest.mark.parametrize(("metric", "beams"), [("bleu", [2000, 100]), ("chrf", [100])])
def test_the_default_beam_is_each_models_own(demo, metric, beams):
    model = model_of(demo)
    model = replace(model, recipe=replace(model.recipe, tuning_metric=metric))
    grid = [sweep.Setting(None, None, None, None, beam) for beam in (None, 100)]
    rows = sweep.sweep_model(model, grid, DEMO_INPUT, [DEMO_INPUT], sweep.Journal(None), Workers())
    assert [row["beam"] for row in rows] == beams


@pytest.fixture
def run(demo, tmp_path):
    """Give a function that sweeps GRID, with one journal for all of its calls."""
    references = [[demo.translate(line).text for line in DEMO_INPUT]]
    demo_model = model_of(demo)

    def run(model=demo_model, lines=DEMO_INPUT):
        journal = sweep.Journal(tmp_path / "journal")
        return sweep.sweep_model(model, GRID, lines, references, journal, Workers())

    return run


def test_each_row_is_what_decoding_with_its_setting_gives(demo, run):
    rows = sweep_report.summarise("demo", list(run()), "bleu")
    best = [demo.translate(line).score for line in DEMO_INPUT]
    assert len(rows) == 8 and rows[-1]["bleu"] == near(100) and rows[0]["search_errors"] > 0
    for row in rows:
        decoder = scfgjit.load(**{name: row[name] for name in ("beam", "max_span", "max_scope")})
        scores = [translation.score for translation in decoder.translate_all(DEMO_INPUT)]
        assert row["score"] == near(sum(scores) / len(scores))
        assert row["search_errors"] == sum(score < top - 1e-4 for score, top in zip(scores, best))
        work = WorkCounts.total([result.work for result in decoded(decoder, DEMO_INPUT)[0]])
        assert (row["contexts"], row["pops"], row["lm_probes"]) == work


def test_an_interrupted_sweep_resumes_unless_its_input_changed(run, tmp_path):
    first = run()
    done = [next(first), next(first)]
    with open(tmp_path / "journal", "a") as journal:
        journal.write('\n["cut sh')
    resumed = list(run())
    assert resumed[:2] == done and list(run()) == resumed  # times would differ
    assert next(run(lines=DEMO_INPUT[::-1]))["scores"] == done[0]["scores"][::-1]
    assert next(run(model_of(scfgjit.load(weights={"Prob": 2}))))["score"] != done[0]["score"]


def rows_with_errors(*error_counts, line_count):
    """Return references, and for each count a row that is slower and gets that many lines wrong."""
    references = [f"this is line number {number} of them" for number in range(line_count)]
    rows = []
    for seconds, errors in enumerate(error_counts):
        texts = ["all of this is wrong here too"] * errors + references[errors:]
        scores = [-1.0] * errors + [0.0] * (line_count - errors)
        rows.append(
            {
                "seconds": seconds,
                "bleu": bleu_metric([references]).corpus_score(texts, None).score,
                "score": sum(scores) / line_count,
                "texts": texts,
                "scores": scores,
            }
        )
    return [references], rows


@pytest.mark.parametrize("quality", ["bleu", "score"])
def test_a_slow_setting_is_not_recommended_for_a_lead_that_is_noise(quality):
    references, rows = rows_with_errors(15, 2, 0, line_count=30)
    assert sweep_report.fastest_within(rows, quality, 0.01) is rows[2]
    advice = sweep_report.advise(rows, quality, 0.01, references, "none")
    assert advice.row is rows[1] and advice.p_value > 0.05
    assert advice.shortfall == near(rows[2][quality] - rows[1][quality])


@pytest.mark.parametrize("quality", ["bleu", "score"])
def test_the_same_lead_counts_on_more_lines(quality):
    references, rows = rows_with_errors(150, 20, 0, line_count=300)
    assert sweep_report.advise(rows, quality, 0.01, references, "none") == (rows[2], 0, None)
