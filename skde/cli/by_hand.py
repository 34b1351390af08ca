"""``skde ask`` and ``skde tell``. Any number of them may run at once."""

import itertools
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from skde._checks import check_int
from skde.cli.entry import NOTHING_LEFT, say
from skde.cli.study import Study, find
from skde.command.errors import suggest
from skde.command.outputs import Outputs
from skde.command.text import read_number
from skde.journal import Journal
from skde.journal.contents import read_events
from skde.journal.reader import Reader
from skde.results import Result, ResultFields, Results

_FAILED = ("failed", "fail", "nan", "none", "null", "inf", "-inf", "infinity", "-infinity")
_MOST_REPLAYED = 600  # lines, which is 300 trials: to fit a model for each takes about a second


def ask(study: str, n: int) -> int:
    """Print up to `n` trials, each as a line of JSON."""
    from skde.optimizers import make_optimizer

    found, n = Study(find(study)), check_int("-n", n, 1)
    with found.placing_errors():
        optimizer = make_optimizer(**found.arguments()[0])
        config = optimizer.__skde_start__(hurry=_is_long(found.journal)).config
        for point in found.starting_points(config.space):
            optimizer.enqueue(point)
    trials = [] if optimizer.done else list(optimizer.ask_batch(n))
    for trial in trials:
        line = {"id": trial.id, "params": config.space.to_json(trial.params)}
        if derived := found.rules.derived_json(trial.params):
            line["derived"] = derived
        line |= {"seed": trial.seed} if config.noisy else {}
        print(json.dumps(line | ({"fidelity": trial.fidelity} if config.fidelity else {})))
    if not trials:
        say(f"There is nothing more to ask ({optimizer.stop_reason_ or 'max_evals'}).")
    return 0 if trials else NOTHING_LEFT


def _is_long(journal: Path) -> bool:
    if not journal.is_file():
        return False
    with journal.open("rb") as lines:
        return next(itertools.islice(lines, _MOST_REPLAYED, None), None) is not None


def tell(study: str, id: int, values: list[str]) -> int:
    """Append one result to the journal. That needs no optimizer."""
    found = Study(find(study))
    with found.placing_errors():
        journal, outputs = _open(found), found.outputs
    with journal.turn():
        asked = {trial.id: trial for kind, trial in journal.unread if kind == "ask"}
        if id not in asked:
            raise ValueError(f"Trial {id} was never asked. skde status lists the pending trials.")
        computes = outputs is not None and outputs.formulas.each
        with found.placing_errors():
            parameters = found.rules.values(asked[id].params) if computes else {}
        results = _results(values, journal.fields, outputs, parameters)
        if (earlier := asked[id].results) is None:
            journal.store([id], results, held=False)
        elif not _is_same(earlier, results):
            raise ValueError(f"Trial {id} was already told {asked[id].value}, and that stands.")
    return 0


def _open(study: Study) -> Journal:
    """Return the journal as its own header describes it."""
    reader = Reader(study.journal)
    if study.journal.exists():
        next(read_events(reader), None)
    if reader.header is None or reader.events is None:
        raise ValueError(f"No trial was asked yet: {study.journal} is empty or missing.")
    fields = ResultFields(reader.events.fields.signs.tolist())
    fields.equality_tol = study.data.get("equality_tol", fields.equality_tol)
    return Journal(study.journal, reader.events.space, fields, reader.header["fingerprint"])


def _results(
    words: list[str], fields: ResultFields, outputs: Outputs | None, parameters: dict[str, Any]
) -> Results:
    """Read numbers for the goals and NAME=NUMBER for any output, or a failure and its reason."""
    words, k = [word for word in words if word != "--"], len(fields.signs)
    pairs = [word.rpartition("=") for word in words]
    if words and words[0].lower() in _FAILED[:2]:
        return _failure(fields, " ".join(words[1:]))
    if any(text.strip().lower() in _FAILED for _, _, text in pairs):
        return _failure(fields, f"it was told {' '.join(words)}")
    bare = [read_number(text) for name, _, text in pairs if not name]
    named = {name: read_number(text) for name, _, text in pairs if name}
    if len(bare) != k and (bare or outputs is None):
        raise ValueError(f"Give {k} value{'s' * (k > 1)} or 'failed', got {len(bare)} values.")
    if outputs is None:
        return fields.one(Result(bare if k > 1 else bare[0], info=named or None))
    for name in named.keys() - outputs.each.keys():
        raise ValueError(f"There is no output {name!r}. {suggest(name, outputs.each)}")
    named = dict(zip((goal.name for goal in outputs.goals), bare, strict=False)) | named
    named = outputs.with_computed(named, parameters)
    if undefined := [name for name, value in named.items() if math.isnan(value)]:
        return _failure(fields, f"the expression of the output {undefined[0]!r} is undefined")
    if missing := [f"{name}=NUMBER" for name in outputs.needed if name not in named]:
        raise ValueError(f"The study also needs {' '.join(missing)}.")
    return fields.one(outputs.result(named))


def _failure(fields: ResultFields, reason: str) -> Results:
    results = fields.one(math.nan)
    results.annotate([{"error": reason} if reason else {}])
    return results


def _is_same(first: Results, second: Results) -> bool:
    def numbers(results: Results) -> Any:
        limits = [each for each in (results.constraints, results.equalities) if each is not None]
        return np.concatenate([results.values, *map(np.sort, limits)], axis=None)

    return np.array_equal(numbers(first), numbers(second), equal_nan=True)
