"""What users ask of a run, answered in sentences. The page and ``skde status`` share them."""

import math
import re
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np

from skde._typing import FloatArray
from skde.reporting.activity import Activity, activity, time_unit
from skde.reporting.bounds import end_reached, value_in
from skde.reporting.importance import RELIABLE, Importance, importance
from skde.reporting.parameters import point
from skde.reporting.view import Best, RunView
from skde.results.trials import FAILURES

_TIGHT = 0.01  # a constraint within this share of its usual size is at its limit
_RECENT = 0.25  # the share of the evaluations by which progress is judged
_SLIGHT = 0.001  # a recent gain under this share of the whole run's is levelling off
_MOST_LISTED = 12
_NUMBERS = re.compile(r"(?<!exit code )(?<![\w.])[-+]?\d[\d.]*(?:[eEdD][-+]?\d+)?")


class Summary:
    """The answers for one run."""

    def __init__(self, run: RunView) -> None:
        self.run = run

    def all(self) -> dict[str, list[str]]:
        """Return the lines on each topic that applies to the run."""
        several = len(self.run.signs) > 1
        answers = {
            "trials": [self.trials(), *self._stop()],
            "changes": self._changes(),
            "model": self.run.verdict.lines() if self.run.verdict else [],
            "trade-off" if several else "best": self._trade_off() if several else self._best(),
            **self._of_fit(),
            "progress": self._progress(),
            "importance": self._importance(),
            "bounds": self._bounds() + self._tight_constraints(),
            "failures": self._failures() + self._broken_constraints(),
            "workers": self._workers(),
        }
        return {topic: lines for topic, lines in answers.items() if lines}

    @cached_property
    def importances(self) -> list[Importance | str]:
        """For each objective, its importance, or the reason why there is none."""
        found: list[Importance | str] = []
        for j in range(len(self.run.signs)):
            try:
                found.append(importance(self.run, j))
            except ValueError as error:
                found.append(str(error))
        return found

    @cached_property
    def activity(self) -> Activity | None:
        """What the workers did, if that was recorded."""
        return activity(self.run.calls) if self.run.calls else None

    def trials(self) -> str:
        """Return how many trials there are, and of which kinds."""
        run, counts = self.run, Counter(self.run.states.tolist())
        n = int(run.counts[-1]) if len(run.counts) else 0
        text = f"{n:,} finished"
        if run.high is not None:
            cost = (
                run.table["fidelity"][run.order[run.table["id"][run.order] >= 0]].sum() / run.high
            )
            text += f", which cost {cost:,.1f} full evaluations"
        text += f" of {run.budget:,}" if run.budget else ""
        text += f", and {len(run.order) - n:,} added" * (len(run.order) > n)
        pending = run.table["id"][run.having("pending")].tolist()
        to_retry = run.table["id"][run.having("retry")].tolist()
        del counts["pending"], counts["retry"]
        if counts:
            kinds = [f"{k:,} {state.replace('_', ' ')}" for state, k in counts.most_common()]
            text += f": {', '.join(kinds)}"
        text += f". {len(pending):,} pending ({_listed(pending)})" * bool(pending)
        return (
            text
            + f". {len(to_retry):,} to be tried again ({_listed(to_retry)})" * bool(to_retry)
            + "."
        )

    def _stop(self) -> list[str]:
        reason, n = self.run.stop_reason, self.run.n_to_retry
        again = [f"The next run tries the last {n:,} failed trials again."] * bool(n)
        return [f"It has stopped ({reason})."] * bool(reason) + again

    def _changes(self) -> list[str]:
        n = int(self.run.having("not_counted").sum())
        why = "outside the space as it now stands, or without an output that is now needed"
        aside = [f"{n:,} result{'s' * (n > 1)} cannot be the answer: {why}."]
        return [
            f"Revision {number}, after {n_told:,} results: {'; '.join(changes)}."
            for number, (n_told, changes) in enumerate(self.run.changes, 1)
        ][-_MOST_LISTED:] + aside * bool(n and self.run.changes)

    def _best(self) -> list[str]:
        run = self.run
        if not run.best:
            which = " that counts" * bool(run.having("not_counted").any())
            return [f"No trial{which} has succeeded yet{' at full fidelity' * bool(run.high)}."]
        (best,) = run.best
        head = f"{run.quantities[0]} = {best.values[0]:.6g}"
        where = run.name_of(best.row)
        if best.errors is None or not math.isfinite(best.errors[0]):
            head += f", in {where}." + " Under noise, that may be luck." * run.noisy
        else:
            head += f" ± {best.errors[0]:.2g}"
            head += f", the estimated mean of the point believed best, as in {where}."
        if best.violation > 0:
            head += f" No trial is feasible yet, and this one misses by {best.violation:.3g}."
        outputs = [
            f"{name[5:]} = {column[best.row]:.6g}"
            for name, column in run.table.items()
            if name.startswith("info_") and name[5:] not in run.quantities
            if column.dtype.kind in "if" and np.isfinite(column[best.row])
        ]
        return [head, _settings(run, best), *[f"It gave {_listed(outputs)}."] * bool(outputs)]

    def _of_fit(self) -> dict[str, list[str]]:
        if (fit := self.run.fit) is None or not self.run.best:
            return {}
        rivals = []
        for rival in fit.rivals:
            row = int(np.flatnonzero(self.run.ids == rival.id)[0])
            own = Best(point(self.run.parameters, row), [rival.value], row, 0.0)
            head = f"{self.run.quantities[0]} = {rival.value:.6g}, in {self.run.name_of(row)}"
            rivals.append(f"{head}: {_settings(self.run, own)}")
        none = ["The run has met no other minimum that fits about as well."]
        return {
            "errors": fit.on_errors(),
            "rivals": (rivals or none) if fit.uncertainty else [],
            "fit": fit.on_residuals(),
        }

    def _trade_off(self) -> list[str]:
        run = self.run
        if not run.best:
            return ["No trial is feasible yet."]
        values = np.array([best.values for best in run.best])
        lines = [f"The Pareto front has {len(values):,} point{'s' * (len(values) > 1)}."]
        for j, name in enumerate(run.quantities[:_MOST_LISTED]):
            own = values[np.argmin(values[:, j] * run.signs[j])]
            others = [f"{q} = {own[i]:.4g}" for i, q in enumerate(run.quantities) if i != j]
            lines.append(f"The best {name} is {own[j]:.4g}, at {_listed(others)}.")
        return lines

    def _progress(self) -> list[str]:
        run = self.run
        if not len(run.best_rows) or (n := int(run.counts[-1])) < 2:
            return []
        if run.noisy:
            return ["Under noise, a new record may be luck. Judge by the trend of all the trials."]
        recent = math.ceil(_RECENT * n)
        found = run.counts[np.isin(run.order, run.best_rows)]
        last = f"the last {recent:,} evaluation{'s' * (recent > 1)}"
        if found.max() <= n - recent:
            what = "The best result" if len(run.signs) == 1 else "The newest point of the front"
            return [f"Stalled. {what} came {n - found.max():,} evaluations ago."]
        if len(run.signs) > 1:
            new = np.count_nonzero(found > n - recent)
            return [f"Still improving. {new:,} of the front's points came in {last}."]
        leaders = run.leaders()
        then, now = leaders[run.counts <= n - recent][-1], leaders[-1]
        violation, values = run.table["violation"], run.values[:, 0]
        if then < 0 or violation[then] > 0:
            event = "first usable result came" if violation[now] <= 0 else "violation fell"
            return [f"Still improving. The {event} in {last}."]
        first = leaders[(leaders >= 0) & (violation[leaders] <= 0)][0]
        gain = abs(values[now] - values[then])
        slight = gain <= _SLIGHT * min(abs(values[now] - values[first]), abs(values[then]))
        if slight:
            return [f"Levelling off. In {last}, the best result improved by only {gain:.2g}."]
        change = f"from {values[then]:.6g} to {values[now]:.6g}"
        return [f"Still improving. In {last}, the best result went {change}."]

    def _importance(self) -> list[str]:
        lines = []
        for name, found in zip(self.run.quantities, self.importances, strict=True):
            start = f"For {name}: " * (len(self.importances) > 1)
            if isinstance(found, str):
                return [found]
            shares = [f"{label} {s:.0%}" for label, s in found.shares.items() if s >= 0.02]
            doubt = " This is a guess: the results show little pattern yet."
            text = _listed(shares, 6) or "No parameter stands out"
            lines.append(f"{start}{text}.{doubt * (found.explained < RELIABLE)}")
        return lines if len(self.run.parameters) > 1 else []

    def _bounds(self) -> list[str]:
        run = self.run
        if not run.best:
            return []
        points = [best.params for best in run.best[:: 1 + len(run.best) // 200]]
        against, pairs = [], []
        for parameter in run.parameters:
            ends = Counter(end_reached(parameter, value_in(params, parameter)) for params in points)
            for side, end in (end for end, k in ends.items() if end and k > len(points) / 2):
                name, shown = parameter.label, _shown(end)
                if run.fit and run.fit.is_clear_of(name, end):
                    continue
                if len(parameter.choices) == 2:
                    pairs.append(f"{name} has only two values, and is at the {side} ({shown})")
                else:
                    against.append(f"{name} at its {side} bound ({shown})")
        who = "The best" if len(run.signs) == 1 else "Most of the front"
        if against:
            text = f"{who} has {_listed(against)}. A wider range may do better."
            text += f" {run.how_to_widen}" * bool(run.how_to_widen)
        else:
            text = f"{who} is clear of every bound{' of a range' * bool(pairs)}."
        return [" ".join([text, *(f"{pair}." for pair in pairs[:_MOST_LISTED])])]

    @cached_property
    def _constraints(self) -> dict[str, FloatArray]:
        prefix, table = "constraint_", self.run.table
        return {name.removeprefix(prefix): table[name] for name in table if name.startswith(prefix)}

    def _tight_constraints(self) -> list[str]:
        run = self.run
        if len(run.signs) > 1 or run.noisy or not run.best or run.best[0].violation > 0:
            return []
        tight = [
            name
            for name, column in self._constraints.items()
            if np.isfinite(own := column[run.best[0].row])
            if abs(own) <= _TIGHT * np.quantile(np.abs(column[np.isfinite(column)]), 0.75)
        ]
        what = "constraints" if len(tight) > 1 else "constraint"
        return [f"It is at the limit of the {what} {_listed(tight)}."] * bool(tight)

    def _broken_constraints(self) -> list[str]:
        counts = Counter({name: int(np.sum(c > 0)) for name, c in self._constraints.items()})
        for name, column in self.run.table.items():
            if name.startswith("equality_"):
                missed = np.abs(column) > self.run.equality_tol
                counts[name.removeprefix("equality_")] += int(missed.sum())
        broken = [f"{name} in {k:,} trial{'s' * (k > 1)}" for name, k in counts.most_common() if k]
        return [f"Constraints that were broken: {_listed(broken)}."] * bool(broken)

    def _failures(self) -> list[str]:
        run = self.run
        rows = np.flatnonzero(run.having(*FAILURES))
        if not len(rows):
            return ["No trial has failed."] * bool(len(run.order))
        groups: dict[str, list[int]] = {}
        for row in rows.tolist():  # messages that differ only in numbers are one reason
            groups.setdefault(_NUMBERS.sub("#", str(run.table["error"][row])), []).append(row)
        lines = []
        for group in sorted(groups.values(), key=len, reverse=True)[:5]:
            reason = run.table["error"][group[0]] or "no finite value was given"
            example = f"{'such as ' * (len(group) > 1)}{run.name_of(group[0])}"
            lines.append(f"{len(group):,} ({example}): {' '.join(reason.split())[:300]}")
        return lines + [f"There are {len(groups) - 5:,} more reasons."] * (len(groups) > 5)

    def _workers(self) -> list[str]:
        if (found := self.activity) is None:
            return []
        unit, seconds = time_unit(found.seconds)
        who = "1 worker was" if found.most == 1 else f"{found.most:,} workers were"
        text = f"{who} busy for {found.busy:.0%} of {found.seconds / seconds:.3g} {unit}."
        typical = float(np.median(found.finished - found.started))
        text += f" A call takes {typical:.3g} s."
        if found.most > 1 and found.busy < 0.7 and typical > 1:
            text += " With asynchronous on, no worker waits for another."
        return [text]


def _settings(run: RunView, best: Best) -> str:
    cells = ((parameter.label, value_in(best.params, parameter)) for parameter in run.parameters)
    return _listed([f"{name} = {_shown(value)}" for name, value in cells if value == value], 20)


def _shown(value: Any) -> str:
    return f"{value:.6g}" if type(value) is float else str(value)


def _listed(items: list[Any], most: int = _MOST_LISTED) -> str:
    more = f" and {len(items) - most:,} more" * (len(items) > most)
    return ", ".join(map(str, items[:most])) + more
