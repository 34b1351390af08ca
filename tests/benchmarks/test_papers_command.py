import pytest

from benchmarks import runner
from benchmarks.papers.__main__ import main
from benchmarks.papers.deots import Contest


@pytest.fixture(autouse=True)
def results(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "RESULTS", tmp_path)


@pytest.mark.parametrize(
    ("paper", "only"),
    [("deots", ["algorithm=deots"]), ("sade-mmts", ["algorithm=sade-mmts", "n_dims=50"])],
)
def test_a_paper_runs_and_reports_the_same_from_what_is_stored(paper, only, capsys):
    command = [paper, "--runs", "1", "--jobs", "1", "--only", "function=F1", *only]
    main(command)
    printed = capsys.readouterr().out
    assert "| matches |" in next(line for line in printed.splitlines() if line.startswith("| F1 |"))
    main([*command, "--report"])
    assert capsys.readouterr().out == printed


def test_a_filter_that_matches_nothing_is_refused(capsys):
    with pytest.raises(SystemExit):
        main(["deots", "--only", "function=F99"])
    assert "function=F99" in capsys.readouterr().err


def test_in_experiment_2_only_the_trial_that_stays_scores():
    contest = Contest([(0, 1)] * 2, pop_size=4, random_state=0)
    for values in [5, 5, 5, 5], [4, 3, 9, 9], [3, 4, 4, 9]:  # members, rand/1, DEOTS
        contest.tell_batch(contest.ask_batch(), values)
    assert [counts.tolist() for counts in contest.successes_] == [[1, 2]]
