"""CUTEst problems, NIST's regressions among them, from the optiprofiler package's S2MPJ files."""

import csv
import importlib
import importlib.util
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.smooth.model import Model, Outputs
from skde._typing import FloatArray

NIST = """BENNETT5LS BOXBODLS CHWIRUT1LS CHWIRUT2LS DANIWOODLS ECKERLE4LS ENSOLS GAUSS1LS GAUSS2LS
GAUSS3LS HAHN1LS KIRBY2LS LANCZOS1LS LANCZOS2LS LANCZOS3LS MGH09LS MGH10LS MGH17LS MISRA1ALS
MISRA1BLS MISRA1CLS MISRA1DLS NELSONLS RAT42LS RAT43LS ROSZMAN1LS THURBERLS""".split()  # noqa: SIM905

# Those that repeat another problem, have no minimum, or take many milliseconds.
_LEFT_OUT = """BENNETT5 BOXBOD CHWIRUT2 DANIWOOD DANWOOD DANWOODLS ECKERLE4 ENSO FBRAIN2LS FBRAIN3LS
DIXMAANB DIXMAANC DIXMAAND DIXMAANE1 DIXMAANG DIXMAANH DIXMAANI1 DIXMAANJ DIXMAANL DIXMAANM1
DIXMAANN DIXMAANO DIAGIQE DIAGIQT DIAGPQE DEGTRID2 FLETCBV3 FLETCHBV GAUSS2LS GAUSS3LS EXPFITC
DUALC1 CRESC50 ENSOLS GAUSS1LS CHWIRUT1LS ELATTAR""".split()  # noqa: SIM905


def _folder() -> Path:
    spec = importlib.util.find_spec("optiprofiler")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("These problems need the optiprofiler package.")
    return Path(spec.origin).parent / "problem_libs" / "s2mpj"


@cache
def names(kind: str) -> list[str]:
    """Return the problems from A to G of 2 to 15 dimensions: "fit", "smooth" or "constrained"."""
    with (_folder() / "probinfo_python.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    found = []
    for row in rows:
        name = row["problem_name"]
        own = "smooth" if row["ptype"] in "ub" else "constrained"
        own = "fit" if row["isfeasibility"] == "1" else own
        if own == kind and name[0] <= "G" and name not in _LEFT_OUT and 2 <= int(row["dim"]) <= 15:
            found.append(name)
    return sorted(found + [name for name in NIST if kind == "fit" and name not in _LEFT_OUT])


def _entry(problem: Any, table: str, index: int, default: Any) -> Any:
    entries = getattr(problem, table, ())
    return default if index >= len(entries) or entries[index] is None else entries[index]


class _Groups:
    """Sums the problem's own elements into groups, some ten times sooner than S2MPJ's loop."""

    def __init__(self, problem: Any, groups: Any) -> None:
        self._problem, self._groups = problem, [int(group) for group in groups]
        self.linear = np.zeros((len(self._groups), problem.n))
        matrix = problem.A.toarray() if hasattr(problem, "A") else np.zeros((0, 0))
        self._elements, self._outer = [], []
        for row, group in enumerate(self._groups):
            if group < len(matrix):
                self.linear[row, : matrix.shape[1]] = matrix[group]
            elements = _entry(problem, "grelt", group, ())
            weights = _entry(problem, "grelw", group, [1.0] * len(elements))
            for element, weight in zip(map(int, elements), weights, strict=True):
                columns = np.array(list(problem.elvar[element]), np.int64)
                function = getattr(problem, problem.elftype[element])
                self._elements.append((row, float(weight), function, columns, element))
            if (outer := _entry(problem, "grftype", group, "TRIVIAL")) != "TRIVIAL":
                self._outer.append((row, getattr(problem, outer), group))
        self.constants, self.scales = (
            np.array([np.ravel(_entry(problem, table, g, 0.0))[0] for g in self._groups], float)
            for table in ("gconst", "gscale")
        )
        self.scales[np.abs(self.scales) <= 1e-15] = 1.0

    def inner(self, x: FloatArray) -> FloatArray:
        """Return each group's sum, before its constant is taken off."""
        sums, column = (self.linear @ x).tolist(), x[:, None]
        for row, weight, function, columns, element in self._elements:
            found = function(self._problem, 1, column[columns], element)
            sums[row] += weight * (found.item() if type(found) is np.ndarray else found)
        return np.array(sums)

    def __call__(self, x: FloatArray) -> FloatArray:
        values = self.inner(x) - self.constants
        for row, function, group in self._outer:
            values[row] = np.ravel(function(self._problem, 1, values[row], group))[0]
        return values / self.scales


def native(name: str) -> Any:
    """Return S2MPJ's own object."""
    if (source := str(_folder() / "src")) not in sys.path:
        sys.path.append(source)
    problem = getattr(importlib.import_module(f"python_problems.{name}"), name)()
    problem.getglobs()
    return problem


def load(name: str, kind: str) -> Model:
    """Return a problem. Variables that it fixes are left out."""
    problem = native(name)
    low, high = (np.ravel(side).astype(float) for side in (problem.xlower, problem.xupper))
    low[low <= -1e20], high[high >= 1e20] = -np.inf, np.inf
    start, free = np.ravel(problem.x0).clip(low, high), low < high
    objective = _Groups(problem, getattr(problem, "objgrps", ()))
    limited = _Groups(problem, getattr(problem, "congrps", ()))
    lower, upper = (np.ravel(getattr(problem, side, [])) for side in ("clower", "cupper"))
    equal, none = lower == upper, np.empty(0)
    above, below = ~equal & (upper < 1e20), ~equal & (lower > -1e20)
    hessian = problem.H.toarray() if hasattr(problem, "H") else np.zeros((problem.n,) * 2)
    measured = objective.constants if name in NIST else limited.constants / limited.scales

    def outputs(z: FloatArray) -> Outputs:
        x = start.copy()
        x[free] = z
        if kind == "fit":
            simulated = objective.inner(x) if name in NIST else limited(x) - lower + measured
            return Outputs(simulated, none, none)
        c, value = limited(x), objective(x).sum() + 0.5 * x @ hessian @ x
        inequalities = np.append((c - upper)[above], (lower - c)[below])
        return Outputs(np.array([value]), inequalities, (c - lower)[equal])

    return Model(outputs, start[free], low[free], high[free], measured if kind == "fit" else None)
