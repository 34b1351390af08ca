"""The note that a program's folder gets as soon as the program has ended with exit code 0."""

import contextlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

NOTE = ".skde-attempt.json"


@dataclass
class AttemptNote:
    """What is needed, beside the program's files, to read its outputs at any later time.

    Attributes
    ----------
    run : str
        The mark of the run that started the program.
    started, finished : float
        Seconds since the epoch.
    untouched : list of str
        The input files that the program did not write to.
    appended : dict of str to int
        The input files that it only added to, with the size that they had.
    parameters : dict
        The values that it ran on, for the outputs that are expressions.
    """

    run: str = ""
    started: float = 0.0
    finished: float = 0.0
    untouched: list[str] = field(default_factory=list)
    appended: dict[str, int] = field(default_factory=dict)
    parameters: dict[str, Any] = field(default_factory=dict)

    def old_bytes(self, name: str) -> int | None:
        """Return how many bytes of a file precede the program's own, or None if it wrote none."""
        return None if name in self.untouched else self.appended.get(name, 0)

    def save(self, folder: Path) -> None:
        """Write it if that is possible. The outputs can be read this once without the file."""
        with contextlib.suppress(OSError, TypeError, ValueError):
            (folder / NOTE).write_text(json.dumps(vars(self), default=_as_json))

    @classmethod
    def load(cls, folder: Path) -> "AttemptNote":
        """Return a folder's note, or an empty one."""
        try:
            return cls(**json.loads((folder / NOTE).read_text()))
        except (OSError, TypeError, ValueError):
            return cls()


def _as_json(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
