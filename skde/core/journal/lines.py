"""The journal's lines: strict JSON out, checked contents in."""

import json
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from skde.core.journal.file import JournalError

FORMAT, VERSION = "skde-journal", 1
_OPENING = f'{{"format":"{FORMAT}"'
_SPELLED = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}
_RESULT_FIELDS = ("event", "id", "value", "violation", "held", "after")
_encode = json.JSONEncoder(allow_nan=False, separators=(",", ":")).encode


def dump(line: dict[str, Any]) -> str:
    """Return one line of the file."""
    return _encode(line) + "\n"


def spell(data: Any) -> Any:
    """Return plain JSON data, with strings for the numbers that JSON lacks."""
    if isinstance(data, float):
        if math.isfinite(data):
            return data
        return "NaN" if math.isnan(data) else "Infinity" if data > 0 else "-Infinity"
    if isinstance(data, dict):
        return {key: spell(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [spell(value) for value in data]
    return spell(data.tolist()) if isinstance(data, np.generic | np.ndarray) else data


def unspell(data: Any) -> Any:
    """Undo `spell`."""
    if isinstance(data, dict):
        return {key: unspell(value) for key, value in data.items()}
    if isinstance(data, list):
        return [unspell(value) for value in data]
    return _SPELLED.get(data, data) if isinstance(data, str) else data


@dataclass(slots=True)
class StoredTrial:
    """What a journal holds of one trial. `params` is in its JSON form."""

    params: Any
    n_told_before: int
    value: float | None = None
    violation: float = 0.0
    details: dict[str, Any] = field(default_factory=dict)
    parts: dict[int, Any] = field(default_factory=dict)


@dataclass
class Contents:
    """A journal, read.

    `events` is what the optimizer went through, in order: ``("ask", id)``, ``("tell", id)``,
    ``("enqueue", StoredTrial)``, ``("add", StoredTrial)`` and ``("restart", None)``.
    """

    header: dict[str, Any] | None = None
    seed: int = 0  # of the header, or of the last restart
    trials: dict[int, StoredTrial] = field(default_factory=dict)
    events: list[tuple[str, Any]] = field(default_factory=list)
    told: list[int] = field(default_factory=list)
    untold: dict[int, float] = field(default_factory=dict)  # stored ahead of their turn
    length: int = 0  # of the text, without a torn last line

    def tell(self, trial_id: int) -> None:
        """Note that a stored result reached the optimizer."""
        del self.untold[trial_id]
        self.told.append(trial_id)
        self.events.append(("tell", trial_id))

    def tell_all(self) -> None:
        """Note that every stored result has reached the optimizer."""
        for trial_id in list(self.untold):
            self.tell(trial_id)

    def take(self, line: dict[str, Any]) -> None:
        """Take in one line after the header. Raises on anything that makes no sense."""
        for trial_id in line.get("after", ()):
            self.tell(trial_id)
        event = line["event"]
        if event == "ask":
            if line["id"] != len(self.trials):
                raise ValueError(f"trial {len(self.trials)} should be next, not {line['id']}")
            self.events.append(("ask", len(self.trials)))
            self.trials[len(self.trials)] = StoredTrial(self._params(line), len(self.told))
        elif event == "result":
            self._take_result(line)
        elif event == "part":
            self._trial(line).parts[int(line["part"])] = unspell(dict(line["data"]))
        elif event == "enqueue":
            self.events.append((event, StoredTrial(self._params(line), 0)))
        elif event == "add":
            self.events.append((event, StoredTrial(self._params(line), 0, *_numbers(line))))
        elif event == "restart":
            self.tell_all()
            self.seed = int(line["seed"])
            self.events.append((event, None))
        else:
            raise ValueError(f"there is no event {event!r}")

    def _take_result(self, line: dict[str, Any]) -> None:
        trial = self._trial(line)
        if trial.value is not None:
            raise ValueError(f"trial {line['id']} has a result already")
        trial.value, trial.violation = _numbers(line)
        trial.details = {key: unspell(line[key]) for key in line if key not in _RESULT_FIELDS}
        self.untold[line["id"]] = trial.value
        if not line.get("held"):
            self.tell(line["id"])

    def _trial(self, line: dict[str, Any]) -> StoredTrial:
        if line["id"] not in self.trials:
            raise ValueError(f"trial {line['id']} was never asked")
        return self.trials[line["id"]]

    def _params(self, line: dict[str, Any]) -> Any:
        assert self.header is not None
        space, params = self.header["space"], line["params"]
        box = space["kind"] == "box"
        if type(params) is not (list if box else dict) or (
            box and len(params) != len(space["low"])
        ):
            raise ValueError("its params do not fit the space")
        return params


def _numbers(line: dict[str, Any]) -> tuple[float, float]:
    return float(line["value"]), float(line.get("violation", 0.0))


def parse(text: str, path: Path) -> Contents:
    """Read a journal's text. A torn last line is dropped; any other damage is refused."""
    contents, end = Contents(), 0
    for number, raw in enumerate(text.splitlines(keepends=True), 1):
        end += len(raw)
        if stripped := raw.strip().lstrip("\ufeff"):
            try:
                line = json.loads(stripped)
            except ValueError:
                ours = contents.header or _OPENING.startswith(stripped[: len(_OPENING)])
                if ours and not text[end:].strip():
                    break
                raise _damaged(path, number, "it is not JSON") if ours else _foreign(path) from None
            _take(contents, line, path, number)
        contents.length = end
    return contents


def _take(contents: Contents, line: Any, path: Path, number: int) -> None:
    if contents.header is None and not (isinstance(line, dict) and line.get("format") == FORMAT):
        raise _foreign(path)
    try:
        if contents.header is not None:
            return contents.take(line)
        if type(line["version"]) is not int:
            raise ValueError(f"its version is {line['version']!r}, not a whole number")
        if line["version"] <= VERSION:
            contents.seed = int(line["seed"])
            contents.header = line | {key: dict(line[key]) for key in ("space", "fingerprint")}
            return None
    except KeyError as error:
        raise _damaged(path, number, f"{error} is missing") from None
    except (AttributeError, TypeError, ValueError) as error:
        raise _damaged(path, number, str(error)) from None
    raise JournalError(
        f"The journal {path} has format version {line['version']}, which is newer than this "
        f"release's {VERSION}. Upgrade skde to open it."
    )


def _damaged(path: Path, number: int, cause: str) -> JournalError:
    return JournalError(f"The journal {path} is damaged at line {number}: {cause}.")


def _foreign(path: Path) -> JournalError:
    return JournalError(f"{path} is not an skde journal: line 1 is not a journal's header.")
