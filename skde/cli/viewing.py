"""``skde status``, ``best``, ``export`` and ``report``. None of them changes a run."""

import json
import math
import time
from pathlib import Path
from typing import Any

from skde.cli.entry import FAILED, printable, say
from skde.cli.study import Study, find
from skde.command.text import marked_encoding
from skde.journal.comparing import compare
from skde.journal.events import Events
from skde.journal.format import spell
from skde.journal.judging import Comparison
from skde.problem.changes import listed
from skde.reporting.bounds import HOW_TO_WIDEN
from skde.reporting.export import save_csv
from skde.reporting.overwriting import check_target
from skde.reporting.page import write_page
from skde.reporting.sources import read_journal_events, view_journal
from skde.reporting.summary import Summary
from skde.reporting.view import Best, RunView

_PULSE, _RELOAD = 1.0, 10.0  # seconds between looks at the journal, and between reloads


class _Source:
    """A journal, or the study that names one."""

    def __init__(self, given: str) -> None:
        self.path = self.journal = find(given)
        self.study, self._warned = None, ""
        with open(self.path, "rb") as file:
            start = file.read(4096)
        text = start.decode(marked_encoding(start), "replace").lstrip("\ufeff \t\r\n")
        if self.path.suffix != ".jsonl" and not text.startswith("{"):
            self.study = Study(self.path)
            with self.study.placing_errors():
                self.journal = self.study.journal

    def existing(self) -> Path:
        if not self.journal.exists():
            raise FileNotFoundError(f"{self.path} has no trials yet: there is no {self.journal}.")
        return self.journal

    def target(self, output: str | Path) -> Path:
        inputs = self.study.named_paths() if self.study else ()
        return check_target(output, self.path, self.journal, inputs=inputs)

    def read(self) -> RunView:
        """Return the run. Where the study has changed since, it is judged as the study now says."""
        events = read_journal_events(self.existing())
        compared = None if self.study is None else self._compare(self.study, events)
        run = view_journal(self.journal, events, compared)
        problem = events.revision.problem
        if self.study is not None or problem.goals is not None:
            has_command = "command" in self.study.data if self.study else problem.program
            run.how_to_widen = HOW_TO_WIDEN["run" if has_command else "ask"]
        if self.study is not None:
            budget = self.study.data.get("max_evals")
            run.budget = int(budget) if isinstance(budget, int | float) else None
            if (
                run.stop_reason == "max_evals"
                and run.high is None
                and events.n_asked < (run.budget or 0)
            ):
                run.stop_reason = None
        return run

    def _compare(self, study: Study, events: Events) -> Comparison | None:
        try:
            with study.placing_errors():
                compared = compare(self.journal, events, study.problem(), allow_changes=True)
        except ValueError as error:
            self._warn(f"The results are shown as the journal has them, since: {error}")
            return None
        if any(change.permission for change in compared.changes):
            self._warn(
                f"The study has changed: {listed(compared.changes)}. The results are shown as it "
                "now stands. To go on with it, add --allow-changes to the next run or ask."
            )
        return compared

    def _warn(self, message: str) -> None:
        if message != self._warned:
            say(f"skde: warning: {message}")
        self._warned = message


def status(study: str) -> None:
    """Print the answers of the report."""
    for topic, lines in Summary(_Source(study).read()).all().items():
        for i, line in enumerate(lines):
            print(f"{'' if i else topic:<12}{printable(' '.join(line.splitlines()))}")


def best(study: str) -> int:
    """Print the best as JSON."""
    source = _Source(study)
    return print_best(source.read(), source.study)


def print_best(run: RunView, study: Study | None = None) -> int:
    """Print the best point as a line of JSON, or with several goals the list of the front."""
    if not run.best:
        say(f"skde: No trial {'has succeeded' if len(run.signs) == 1 else 'is feasible'} yet.")
        return FAILED
    points = [_as_json(run, each) for each in run.best]
    if study is not None and study.derived:
        with study.placing_errors():
            for point in points:
                point["derived"] = study.rules.derived_json(point["params"])
    print(json.dumps(points if len(run.signs) > 1 else points[0]))
    if "violation" in points[0]:
        say("skde: warning: No trial is feasible yet. This one misses the constraints by least.")
    return 0


def _as_json(run: RunView, best: Best) -> dict[str, Any]:
    point = {"params": best.params, "value": best.values if len(run.signs) > 1 else best.values[0]}
    if best.errors is not None and math.isfinite(best.errors[0]):
        point["error"] = best.errors if len(run.signs) > 1 else best.errors[0]
    if run.fit is not None and (found := run.fit.uncertainty) is not None:
        point["errors"] = spell(found.shaped_errors())
        if caveat := found.caveat():
            say(f"skde: warning: {caveat}")
    if best.violation > 0:
        point["violation"] = best.violation
    return point


def export(study: str, output: str | None) -> None:
    """Write the table as CSV."""
    source = _Source(study)
    table = source.read().table
    path = None if output in (None, "-") else source.target(output)
    save_csv(table, path)
    if path is not None:
        say(f"Wrote {len(table['id']):,} trials to {path}")


def report(study: str, output: str | None, watch: bool) -> None:
    """Write the page once, or whenever the journal has grown."""
    source = _Source(study)
    path = source.target(output or source.path.with_suffix(".html"))
    written = 0
    if watch:
        say(f"Keeping {path} current. Ctrl-C ends that.")
    try:
        while watch:
            started = time.monotonic()
            size = source.journal.stat().st_size if source.journal.exists() else 0
            if size not in (0, written):
                write_page(source.read(), path, _RELOAD)
                written = size
            # This leaves at least three quarters of a core to the run.
            time.sleep(max(_PULSE, 3 * (time.monotonic() - started)))
    except KeyboardInterrupt:
        if not written:
            raise
    write_page(source.read(), path)
    say(f"Wrote {path}")
