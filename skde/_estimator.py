"""The base class of optimizers, which is scikit-learn's in every process but one.

Importing scikit-learn takes several times as long as all the rest of ``skde ask``. No code of the
user's runs in that process, so there a class with the two methods that skde calls will do.
"""

import dataclasses
from typing import TYPE_CHECKING, Any, Self


class _Plain:
    def get_params(self, deep: bool = True) -> dict[str, Any]:
        names = sorted(field.name for field in dataclasses.fields(self))  # type: ignore[arg-type]
        return {name: getattr(self, name) for name in names}

    def set_params(self, **params: Any) -> Self:
        vars(self).update(params)
        return self


def do_without_scikit_learn() -> None:
    """Choose the plain class. Only the command's entry point may, before any optimizer loads."""
    globals()["BaseEstimator"] = _Plain


if TYPE_CHECKING:
    from sklearn.base import BaseEstimator as BaseEstimator
else:

    def __getattr__(name: str) -> Any:
        if name != "BaseEstimator":
            raise AttributeError(name)
        from sklearn.base import BaseEstimator

        return BaseEstimator
