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
def test_the_report_names_what_is_not_reproduced(paper):
    jobs = paper.jobs(1)
    missed = jobs[-1]["function"]
    records = [{**job, "error": 1e9 * (job["function"] == missed), "n_evals": 100} for job in jobs]
    assert f"Not reproduced: {missed}." in paper.report(records)
    assert "Reproduced: 0 of" in paper.report([])
