"""Results from elsewhere, in a form that any later run of the problem can take in."""

import dataclasses
import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from skde._typing import BoolArray, FloatArray, IntArray
from skde.importing.layout import Layout
from skde.problem.definition import KnownPoint, Problem
from skde.results import ResultFields, Results
from skde.results.loss import Loss
from skde.results.residuals import MOST_KEPT, Shapes, size_of
from skde.results.vectors import VECTORS, Names


@dataclass(eq=False)
class Imported:
    """Finished evaluations, with a row for each.

    Attributes
    ----------
    problem : Problem
        The one that `points` and `results` are judged by.
    points : list of KnownPoint
        One `counts` if it lies in the space, has every output, and is within the fidelity.
    results : Results
        One that lacks an output has the noted status "complete", and a violation of NaN. The
        notes may hold a ``seed``.
    names : dict of str to tuple
        The names in each of the results' vectors.
    fidelity : ndarray of shape (n,), or None if the problem has none
    signs : tuple of float, or None
        The source's own directions, if it states them. The values are as the source has them.
    unknown : tuple of str
        After a partial reading, the parameters of which the source says nothing.
    layout, rows
        The source's columns, and each result's row in it.
    shapes, loss
        Those of the residuals among the results' vectors, if there are any.
    left_out : Counter
        How many of its rows gave no result, for each reason.
    """

    problem: Problem
    points: list[KnownPoint]
    results: Results
    names: Mapping[str, Names]
    fidelity: FloatArray | None = None
    signs: tuple[float, ...] | None = None
    unknown: tuple[str, ...] = ()
    layout: Layout | None = None
    rows: IntArray | None = None
    shapes: Shapes | None = None
    loss: Loss = field(default_factory=Loss)
    left_out: Counter[str] = field(default_factory=Counter)

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, rows: IntArray) -> "Imported":
        """Return some of the results, with no reference to their source."""
        points = [self.points[i] for i in rows.tolist()]
        fidelity = None if self.fidelity is None else self.fidelity[rows]
        own = Imported(self.problem, points, self.results[rows], self.names, fidelity)
        return dataclasses.replace(own, shapes=self.shapes, loss=self.loss)

    def place(self, i: int, column: str | None = None) -> str:
        """Name the row of a result, or one of its cells."""
        if self.layout is None or self.rows is None:
            return f"row {i}"
        return self.layout.table.place(int(self.rows[i]), column)

    def why_outside(self, i: int) -> str:
        """Name a value of a result's point that the space does not have."""
        try:
            self.problem.space.locate(self.points[i].params)
        except ValueError as error:
            return " ".join(str(error).split()).rstrip(".")[:300]
        return "it is none of the space's points"

    @property
    def lacking(self) -> BoolArray:
        """Which results lack an output that is needed."""
        notes = self.results.notes or [{}] * len(self)
        return np.array([note.get("status") == "complete" for note in notes], bool)

    def judged(self, problem: Problem, fields: ResultFields) -> "Imported":
        """Return them as a problem sees them. They set the names of `fields`, if it has none."""
        if len(problem.signs) != len(self.problem.signs):
            k = len(self.problem.signs)
            raise ValueError(f"The added results have {k} objectives, not {len(problem.signs)}.")
        points, fidelity = self.points, self.fidelity
        if problem is not self.problem:
            points = [problem.place(point.params) for point in points]
        if problem.top is not None and fidelity is None:
            fidelity = np.full(len(self), float(problem.top))
        if problem.top is None and fidelity is not None and len(set(fidelity.tolist())) > 1:
            raise ValueError("The added results have several fidelities, and this run has none.")
        results, lacking = self._with_vectors(fields)
        self._add_residuals(results, fields)
        aside = lacking if problem.top is None else lacking | (fidelity > problem.top)
        points = [
            point._replace(counts=False, missed=0.0) if is_aside else point
            for point, is_aside in zip(points, aside.tolist(), strict=True)
        ]
        names, fidelity = fields.names or {}, None if problem.top is None else fidelity
        own = dataclasses.replace(self, problem=problem, points=points, results=results)
        own.names, own.fidelity, own.loss = names, fidelity, fields.loss
        own.shapes = self.shapes if "residuals" in (results.vectors or ()) else None
        return own

    def _add_residuals(self, results: Results, fields: ResultFields) -> None:
        """Give results their values under this loss, and their residuals if those fit the run."""
        if (kept := (self.results.vectors or {}).get("residuals")) is None or self.shapes is None:
            return
        if (self.loss.name, self.loss.f_scale) != (fields.loss.name, fields.loss.f_scale):
            if size_of(self.shapes) > MOST_KEPT:
                raise ValueError(
                    f"The added results have the loss {self.loss.name!r} with f_scale="
                    f"{self.loss.f_scale}, and too many residuals to be judged by another."
                )
            has_none = np.isnan(kept).all(axis=1)
            results.values = np.where(has_none, results.values, fields.loss.values(kept))
        if fields.shapes in (None, self.shapes):
            fields.shapes, results.vectors = (
                self.shapes,
                {**(results.vectors or {}), "residuals": kept},
            )

    def _with_vectors(self, fields: ResultFields) -> tuple[Results, BoolArray]:
        """Return the results with their violations, and which of them lack an output."""
        results, lacking, n = self.results[:], self.lacking, len(self)
        given = {kind: own for kind, own in (results.vectors or {}).items() if kind in VECTORS}
        results.violations, results.vectors = results.told_violations, None
        if given:
            vectors = {kind: self._aligned(kind, given.get(kind), fields) for kind in VECTORS}
            own = Results(results.values)
            fields.attach(own, vectors, True, "an added result")
            # As with `add_result`, a result may come with no constraints at all.
            has_some = ~np.isnan(np.hstack(list(given.values()))).all(axis=1)
            missed = np.where(has_some, np.asarray(own.violations), 0.0)
            told = np.zeros(n) if results.violations is None else results.violations
            lacking = lacking | (np.isnan(missed) & (told < math.inf))
            results.vectors = own.vectors
            results.add_violations(missed)
        if lacking.any():
            results.add_violations(np.where(lacking, math.nan, 0.0))
            results.annotate([{"status": "complete"} if each else {} for each in lacking.tolist()])
        return results, lacking

    def _aligned(
        self, kind: str, matrix: FloatArray | None, fields: ResultFields
    ) -> tuple[Names, FloatArray]:
        """Return one kind of vector under the run's names, with NaN for those that it lacks."""
        own = self.names.get(kind, ())
        wanted = own if fields.names is None else fields.names[kind]
        if foreign := [name for name in own if name not in wanted]:
            raise ValueError(
                f"The added results have the {VECTORS[kind]} {foreign[0]!r}, and this run's have "
                f"{list(wanted) or 'none'}. Rename or remove that column."
            )
        aligned = np.full((len(self), len(wanted)), math.nan)
        if own:
            aligned[:, list(map(wanted.index, own))] = matrix
        return wanted, aligned
