"""The measurements that a series is fitted to."""

from dataclasses import dataclass, field

import numpy as np

from skde._typing import FloatArray


@dataclass(frozen=True)
class Measurements:
    """One series, without its gaps. Two are equal if their names and numbers are.

    Attributes
    ----------
    data : bytes
        Three rows of little-endian doubles: `at`, `values` and `sigma`.
    axis : str
        What `at` is called.
    is_dated : bool
        Whether `at` is in seconds since 1970.
    """

    name: str
    data: bytes = field(repr=False)
    axis: str = field(compare=False)
    is_dated: bool = field(compare=False)
    n_gaps: int = field(compare=False)

    def __len__(self) -> int:
        return len(self.data) // 24

    def __str__(self) -> str:
        n, k = len(self), self.n_gaps
        gaps = f" ({k:,} gap{'s' * (k > 1)} left out)" * bool(k)
        return f"{n:,} measurement{'s' * (n > 1)}{gaps}"

    @property
    def at(self) -> FloatArray:
        """Where or when each was taken, or else its row."""
        return self._row(0)

    @property
    def values(self) -> FloatArray:
        """What was measured."""
        return self._row(1)

    @property
    def sigma(self) -> FloatArray:
        """What each difference is divided by, to give its residual."""
        return self._row(2)

    @property
    def rms_name(self) -> str:
        """The name under which a result records `rms`."""
        return f"{self.name}_rms"

    def rms(self, residuals: FloatArray) -> float:
        """Return the root mean square of the differences, in the unit of the measurements."""
        return float(np.hypot.reduce(np.abs(residuals * self.sigma)) / np.sqrt(len(self)))

    def _row(self, i: int) -> FloatArray:
        return np.frombuffer(self.data, "<f8", len(self), 8 * i * len(self))
