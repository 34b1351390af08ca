"""What the three papers that use CEC 2005 share."""

from benchmarks.papers.methods import Method, solve
from benchmarks.runner import Record
from benchmarks.suites.cec2005 import cec2005

EVALS_PER_DIM = 10_000


def solve_cec(
    method: Method, function: str, n_dims: int, seed: int, zero: float, boundary: str | None
) -> Record:
    """Do one run with the competition's budget."""
    problem = cec2005(function, n_dims, seed)
    return solve(method, problem, EVALS_PER_DIM * n_dims, seed, zero, boundary=boundary)
