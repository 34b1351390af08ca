"""The scheduler, with a solver and a plan that it has never heard of."""

import numpy as np
import pytest

import skde
from skde.core import Parts
from skde.local_search import scheduler
from skde.local_search.scheduler import LocalScheduler, Plan
from skde.local_search.solvers.base import Solver
from skde.numerics.frame import Frame
from tests.problems import BOX, sphere

ROUNDS = np.array([[[0.0, 0], [1, 0], [2, 0]], [[1, 0], [3, 0], [4, 0]]])


class Listed(Solver):
    """Tries the points of ROUNDS, and keeps what it hears."""

    def __init__(self, space):
        super().__init__(Frame(space, ROUNDS[0, 0]), ROUNDS[0, 0])
        self.heard = []
        self._try(ROUNDS[0], self._hear)

    def _hear(self, outputs):
        self.heard.append(outputs)
        self.done = len(self.heard) == len(ROUNDS)
        self._try(ROUNDS[-1], self._hear)


class Host(skde.JADE):
    def _make_parts(self, population):
        self.scheduler, self.solver, plan = LocalScheduler(True), Listed(population.space), Plan()
        plan.waiting.append(self.solver)
        self.scheduler.plans.append(plan)
        return Parts(local_search=self.scheduler)


def run(objective, lost=()):
    host, points = Host(BOX, pop_size=8, max_evals=150, random_state=0), []
    while not host.done:
        for trial in reversed(list(host.ask_batch(4))):
            points.append(trial.params.tolist())
            if points[-1] not in lost:
                host.tell(trial, objective(trial.params))
    assert not host.scheduler.busy
    return np.array(host.solver.heard), points


@pytest.mark.parametrize("most_cells", [1, 1000])
def test_outputs_come_back_in_order_however_a_round_is_handed_out(monkeypatch, most_cells):
    monkeypatch.setattr(scheduler, "_MAX_CELLS", most_cells)
    assert run(sphere)[0][..., 0].tolist() == [[2, 1, 2], [1, 5, 10]]


def test_a_lost_probe_counts_as_failed_in_the_end():
    heard, _ = run(sphere, lost=[[2, 0]])
    np.testing.assert_array_equal(heard[..., 0], [[2, 1, np.nan], [1, 5, 10]])


def test_under_constraints_a_solver_gets_every_output_and_pays_for_no_point_twice():
    heard, points = run(lambda x: skde.Result(sphere(x), constraints=[x[0]], equalities=[x[1] + 1]))
    assert heard[1, 0] == pytest.approx([1, 1, 1 - 1e-4, -1 - 1e-4])
    assert points.count([1, 0]) == 1
