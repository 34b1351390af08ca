"""``skde ask``, ``tell``, ``retry`` and ``import``. Any number of them may run at once."""

import itertools
import json
from pathlib import Path
from typing import Any

from skde._checks import check_int
from skde.cli import sheets, words
from skde.cli.entry import NOTHING_LEFT, say
from skde.cli.study import Study, find
from skde.command.rereading import read_again
from skde.core import Optimizer
from skde.core.session.amending import Correction, row_of
from skde.results.trials import own_id

_MOST_REPLAYED = 600  # lines, which is 300 trials: to fit a model for each takes about a second


def open_study(study: Study, allow_changes: bool, skip_replay: bool = True) -> Optimizer:
    """Return the study's optimizer, with all that its journal holds."""
    with study.placing_errors():
        optimizer = study.optimizer(allow_changes)
        optimizer.__skde_start__(skip_replay=skip_replay, goals=study.goals)
        if study.outputs is not None and study.outputs.formulas.each:
            read_again(optimizer, study.outputs, study.rules, None)
    return optimizer


def ask(study: str, n: int, fix: list[str], output: str | None, allow_changes: bool) -> int:
    """Print up to `n` trials, each as a line of JSON, or write them as a sheet."""
    found, n = Study(find(study)), check_int("-n", n, 1)
    with found.placing_errors():
        is_long, series = _is_long(found.journal), found.outputs.series if found.outputs else {}
    for name in series if output is not None else ():
        raise ValueError(
            f"A sheet has no room for the series {name}. Use skde tell with {name}=FILE."
        )
    path = None if output in (None, "-") else sheets.check_target(output, found)
    optimizer = open_study(found, allow_changes, skip_replay=is_long)
    problem = (session := optimizer.__skde_session__()).run.problem
    fixed = words.read_settings(fix, problem.space)
    trials = list(optimizer.ask_batch(0 if optimizer.done else n, fixed))
    if output is not None and trials:
        sheets.write(sheets.columns_for(trials, session, found), path, found)
    for trial in trials if output is None else ():
        line = {"id": trial.id, "params": problem.space.to_json(trial.params)}
        if derived := found.rules.derived_json(trial.params):
            line["derived"] = derived
        line |= {"seed": trial.seed} if problem.noisy else {}
        print(json.dumps(line | ({"fidelity": trial.fidelity} if problem.fidelity else {})))
    if not trials:
        why = optimizer.stop_reason_ or (f"with {' '.join(fix)}" if fix else "max_evals")
        say(f"There is nothing more to ask ({why}).")
    return 0 if trials else NOTHING_LEFT


def _is_long(journal: Path) -> bool:
    if not journal.is_file():
        return False
    with journal.open("rb") as lines:
        return next(itertools.islice(lines, _MOST_REPLAYED, None), None) is not None


def tell(
    study: str, id: int, values: list[str], correct: bool, set: list[str], allow_changes: bool
) -> int:
    """Tell one result, or correct it. Telling the same one again is harmless."""
    found = _with_trials(study)
    optimizer = open_study(found, allow_changes)
    session: Any = optimizer.__skde_session__()
    with session.journal:
        session.catch_up(optimizer)
        if not correct and not 0 <= id < session.run.pending.n_asked:
            raise ValueError(f"Trial {id} was never asked. skde status lists the pending trials.")
        trials, known = session.all_trials()
        row = row_of(trials, trial_id := own_id(id), session.run)
        settings = words.read_settings(set, session.run.space)
        point = session.moved(optimizer, trial_id, settings) if settings else None
        params = known[row] if point is None else point.params
        if correct and words.is_withdrawal(values):
            results = None
        else:
            results = words.read_result(values, session.fields, found, params)
        if correct:
            session.correct(optimizer, [Correction(trial_id, results, point)])
        elif session.run.awaits(id):
            session.tell_results(optimizer, [id], results, point)
        elif not session.was_told(trials[row : row + 1], known[row], results, params):
            raise ValueError(
                f"Trial {id} was already told another result, and that stands. To replace it, use "
                "skde tell --correct."
            )
    return 0


def retry(study: str, ids: list[int], allow_changes: bool) -> None:
    """Let failed trials be tried again."""
    found = _with_trials(study)
    n = len(open_study(found, allow_changes).retry(ids or "failed"))
    command = "run" if "command" in found.data else "ask"
    again = f"The next skde {command} tries {n:,} trial{'s' * (n > 1)} again."
    say(again if n else "There is no failed trial to try again.")


def import_(study: str, file: str, allow_changes: bool) -> None:
    """Take in the results of a file, and say what became of them."""
    found = Study(find(study))
    if not Path(file).expanduser().is_file():
        raise FileNotFoundError(f"There is no file {file}.")
    optimizer = open_study(found, allow_changes)
    session: Any = optimizer.__skde_session__()
    say(session.take_in(optimizer, file, sheets.named_outputs(found)).summary)
    if n := len(session.journal.pending):
        say(f"{n:,} trial{' is' if n == 1 else 's are'} pending.")


def _with_trials(study: str) -> Study:
    found = Study(find(study))
    with found.placing_errors():
        journal = found.journal
    if not journal.is_file() or not journal.stat().st_size:
        raise ValueError(f"No trial was asked yet: {journal} is empty or missing.")
    return found
