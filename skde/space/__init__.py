"""Search spaces: boxes, named dimensions, conditions, and choices between spaces."""

from skde.space.base import Space
from skde.space.convert import as_space
from skde.space.description import from_description
from skde.space.dimensions import Categorical, Integer, Ordinal, Real

__all__ = ["Categorical", "Integer", "Ordinal", "Real", "Space", "as_space", "from_description"]
