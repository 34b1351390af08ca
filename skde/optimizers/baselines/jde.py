"""jDE: each member carries its own F and CR."""

from collections.abc import Mapping

import numpy as np

from skde._checks import check_number
from skde._typing import FloatArray, IntArray
from skde.core import Generation, Offspring, Optimizer, Parts, Population, Selection
from skde.operators.jit import kernel, lean_kernel
from skde.operators.streams import Stream, uniform


class JDE(Optimizer):
    """Rand/1/bin in which a winning trial hands its F and CR on, after Brest et al. (2006).

    Members start with F = 0.5 and CR = 0.9. It also takes the arguments of `Optimizer`. The default
    population is 100, and trials are clipped to the bounds. `history_` gains ``mean_F`` and
    ``mean_CR``, the means over the members.

    Parameters
    ----------
    tau_F : float, default=0.1
        The chance that a trial draws a new F, in [0.1, 1), instead of using its target's.
    tau_CR : float, default=0.1
        The chance that a trial draws a new CR, in [0, 1).

    Examples
    --------
    >>> from skde import JDE
    >>> jde = JDE([(-5, 5)] * 5, max_evals=20_000, random_state=0)
    >>> jde.fit(lambda x: (x**2).sum(axis=1), vectorized=True).best_value_ < 1e-9
    True
    """

    boundary: str | None = "clip"
    tau_F: float = 0.1
    tau_CR: float = 0.1

    def _setup(self, population: Population) -> None:
        self._tau_F = check_number("tau_F", self.tau_F, 0, 1)
        self._tau_CR = check_number("tau_CR", self.tau_CR, 0, 1)
        self._settings = np.repeat([[0.5], [0.9]], population.size, axis=1)

    def _make_parts(self, population: Population) -> Parts:
        return Parts(selection=Selection(accept_ties=False))

    def _breed(self, population: Population, targets: IntArray) -> Offspring:
        F, CR = _vary(population.stream, targets, self._settings, self._tau_F, self._tau_CR)
        return population.trials(targets, population.draw(targets, 3), F, CR)

    def _adapt(self, population: Population, generation: Generation) -> None:
        F, CR = generation["F"], generation["CR"]
        _inherit(self._settings, generation.targets, generation.won, F, CR)

    def _learned(self) -> Mapping[str, float]:
        F, CR = self._settings.sum(axis=1) / self._settings.shape[1]
        return {"mean_F": F, "mean_CR": CR}


@kernel
def _vary(
    stream: Stream, targets: IntArray, settings: FloatArray, tau_F: float, tau_CR: float
) -> tuple[FloatArray, FloatArray]:
    F, CR = np.empty(len(targets)), np.empty(len(targets))
    for i in range(len(targets)):
        F[i] = 0.1 + 0.9 * uniform(stream) if uniform(stream) < tau_F else settings[0, targets[i]]
        CR[i] = uniform(stream) if uniform(stream) < tau_CR else settings[1, targets[i]]
    return F, CR


@lean_kernel
def _inherit(
    settings: FloatArray, targets: IntArray, won: FloatArray, F: FloatArray, CR: FloatArray
) -> None:
    for i in range(len(targets)):
        if won[i]:
            settings[0, targets[i]], settings[1, targets[i]] = F[i], CR[i]
