from dataclasses import replace

import pytest

from benchmarks.papers import andi, asr, cec, elitist

PAPERS = pytest.mark.parametrize("paper", [elitist, asr, andi], ids=lambda paper: paper.__name__)


@PAPERS
def test_every_algorithm_of_the_experiment_runs_to_its_budget(paper, monkeypatch):
    monkeypatch.setattr(cec, "EVALS_PER_DIM", 10)
    for job in {job["algorithm"]: job for job in paper.jobs(1)}.values():
        result = paper.run(**job)
        assert result["n_evals"] == (500 if paper is asr else 300)
        assert result["error"] > 0


def test_an_error_under_the_floor_ends_the_run_and_counts_as_zero():
    result = andi.run("matching", "F1", seed=0)
    assert result["error"] == 0
    assert result["n_evals"] == pytest.approx(andi.EVALS_ON_F1["matching"], rel=0.25)


@PAPERS
def test_the_report_names_where_we_are_worse(paper):
    jobs = paper.jobs(1)
    missed = jobs[-1]["function"]
    records = [{**job, "error": 1e9 * (job["function"] == missed), "n_evals": 100} for job in jobs]
    assert f" | 0 | {missed} |" in paper.report(records)
    assert "| random search | 0 | 0 | 0 | " in paper.report([])


def test_random_search_fails_every_function_of_the_elitist_table(monkeypatch):
    monkeypatch.setattr(cec, "EVALS_PER_DIM", 10)
    for function, paper in elitist.PUBLISHED.items():
        assert paper.verdict(elitist.run("random search", function, seed=0)["error"]) == "worse"


def test_the_baselines_of_asr_have_their_own_sizes(monkeypatch):
    sizes = []
    monkeypatch.setattr(cec, "EVALS_PER_DIM", 100)
    problem = cec.cec2005("F1", 50)
    spy = replace(problem, function=lambda x: sizes.append(len(x)) or problem.function(x))
    monkeypatch.setattr(cec, "cec2005", lambda *_: spy)
    for algorithm, size in {"sade": 50, "degl": 500, "jade": 100}.items():
        sizes.clear()
        asr.run(algorithm, "F1", seed=0)
        assert sizes[0] == size
