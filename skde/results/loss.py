"""The loss that turns residuals into a value, as in `scipy.optimize.least_squares`."""

from typing import Any, NamedTuple

import numpy as np

from skde._checks import check_number, refusal
from skde._typing import FloatArray

# Each is a function of the squared residual, in units of `f_scale`.
_RHO: dict[str, Any] = {
    "soft_l1": lambda z: 2 * z / (np.sqrt(1 + z) + 1),
    "huber": lambda z: np.where(z <= 1, z, 2 * np.sqrt(z) - 1),
    "cauchy": np.log1p,
    "arctan": np.arctan,
}
NAMES = ("linear", *_RHO)
LARGE_BATCH = 10**6  # residuals, from which rows are taken one by one to save memory


class Loss(NamedTuple):
    """`rho` is one of `NAMES`, or SciPy's kind of callable. A journal has "callable" for that."""

    rho: Any = "linear"
    f_scale: float = 1.0

    @classmethod
    def of(cls, loss: Any, f_scale: Any) -> "Loss":
        """Check the two arguments."""
        if not (callable(loss) or (isinstance(loss, str) and loss in NAMES)):
            allowed = f"one of {', '.join(map(repr, NAMES))}, or a callable"
            raise ValueError(refusal("loss", loss, allowed))
        f_scale = check_number("f_scale", f_scale, 0, above=True)
        return cls() if loss == "linear" else cls(loss, f_scale)

    @property
    def name(self) -> str:
        """What a journal calls it."""
        return self.rho if isinstance(self.rho, str) else "callable"

    def softened(self, residuals: FloatArray) -> FloatArray:
        """Return residuals with the same signs, whose squares sum to the loss of these."""
        if self.rho in ("linear", "callable"):
            return residuals
        with np.errstate(over="ignore", invalid="ignore"):
            z = np.square(residuals / self.f_scale)
            rho = _RHO[self.rho](z) if isinstance(self.rho, str) else self.rho(z.ravel())[0]
            softened = np.copysign(self.f_scale * np.sqrt(np.reshape(rho, z.shape)), residuals)
        return np.where(np.isfinite(residuals), softened, residuals)

    def values(self, residuals: FloatArray) -> FloatArray:
        """Return the loss of each row."""
        if residuals.size > LARGE_BATCH and len(residuals) > 1:
            return np.concatenate([self.values(row[None]) for row in residuals])
        with np.errstate(over="ignore", invalid="ignore"):
            return np.square(self.softened(residuals)).sum(axis=1)
