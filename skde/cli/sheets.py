"""The sheet that ``skde ask -o`` writes, and ``skde import`` reads once it is filled in."""

import os
import shlex
from pathlib import Path
from typing import Any

import numpy as np

from skde.cli.entry import say
from skde.cli.study import Study
from skde.core import Trial
from skde.importing import NamedOutputs
from skde.importing.layout import RESERVED
from skde.importing.tickets import id_in
from skde.journal.file import check_path
from skde.reporting.export import save_csv
from skde.results.columns import Columns, value_names
from skde.space.labels import composed
from skde.space.placing import columns_of
from skde.tables.table import folded


def check_target(output: Any, study: Study) -> Path:
    """Return the path of a new sheet, before any trial is handed out for it."""
    path = check_path(output, "The output")
    if path == study.journal.resolve() or (path.is_file() and path.stat().st_size):
        raise ValueError(
            f"The sheet would overwrite {output}, which may hold results or pending trials. Give "
            "another name, or remove that file first."
        )
    path.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"The sheet {output} cannot be written.")
    return path


def columns_for(trials: list[Trial], session: Any, study: Study) -> Columns:
    """Return a row for each trial, with an empty cell for each output that is to be measured."""
    problem, outputs = session.run.problem, study.outputs
    latest = {id_in(ticket): ticket for ticket, is_latest in session.tickets().items() if is_latest}
    sheet: dict[str, Any] = {"id": [t.id for t in trials], "ticket": [latest[t.id] for t in trials]}
    measured = [n for n, own in outputs.each.items() if not own.expression] if outputs else []
    points = columns_of(problem.space, [trial.params for trial in trials])
    taken = {*RESERVED, *map(folded, value_names(len(problem.signs)))}
    for title, column in points.items():
        name = title.removeprefix("param_")
        is_taken = folded(name) in taken or name in (outputs.each if outputs else ())
        sheet[title if is_taken else name] = column
    derived = [study.rules.derived_json(trial.params) for trial in trials]
    for name in study.rules.derived.each:
        is_taken = folded(name) in taken or folded(name) in map(folded, [*sheet, *measured])
        sheet[f"derived_{name}" if is_taken else name] = [own.get(name) for own in derived]
    sheet |= {"fidelity": [trial.fidelity for trial in trials]} if problem.fidelity else {}
    sheet |= {"seed": [trial.seed for trial in trials]} if problem.noisy else {}
    titles = [
        f"info_{name}" if name in sheet or f"param_{name}" in points else name for name in measured
    ]
    sheet |= {title: [None] * len(trials) for title in titles or value_names(len(problem.signs))}
    return {
        title: np.fromiter(cells, object, len(trials)) if type(cells) is list else cells
        for title, cells in sheet.items()
    }


def write(sheet: Columns, path: Path | None, study: Study) -> None:
    """Save a sheet, or print it."""
    save_csv(sheet, path)
    if path is not None:
        n, name = len(sheet["id"]), path.name if path.parent == Path.cwd() else str(path)
        command = shlex.join(["skde", "import", str(study.path), name])
        say(
            f"Wrote {n:,} trial{'s' * (n > 1)} to {name}. Fill in the results, correct any value "
            f"that was set otherwise, and run: {command}"
        )


def named_outputs(study: Study) -> NamedOutputs | None:
    """Return a study's outputs, as a reader of tables needs to know them."""
    if (outputs := study.outputs) is None:
        return None
    measured = [name for name, output in outputs.each.items() if not output.expression]

    def made_from(name: str) -> list[str]:
        needed = outputs.formulas.needed_for([composed(name)])
        return [other for other in measured if composed(other) in needed]

    def compute(values: dict[str, float], params: Any) -> dict[str, float]:
        return outputs.with_computed(values, study.rules.values(params))

    every = {name: made_from(name) for name in outputs.each}
    return NamedOutputs(every, compute if outputs.formulas.each else None)
