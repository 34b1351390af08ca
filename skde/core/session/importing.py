"""Takes imported results into a session, and says what became of them."""

import warnings
from typing import TYPE_CHECKING, Any, NamedTuple

from skde.core.session.amending import Correction, name_of
from skde.importing import Imported
from skde.importing.merging import Merge
from skde.results.trials import own_id

if TYPE_CHECKING:
    from skde.core.session.session import Session

_OUTSIDE = "outside the space"


class Intake(NamedTuple):
    """What became of a source.

    Attributes
    ----------
    added : Imported
        The results that the run did not have, and that were no pending trial's.
    n_new : int
        Those, and the ones that settled a trial or replaced a result.
    summary : str
    is_plain : bool
        Whether every row gave a result, and every new result counts.
    """

    added: Imported
    n_new: int
    n_edited: int
    summary: str
    is_plain: bool


def take_in(session: "Session", algorithm: Any, found: Imported) -> Intake:
    """Add the results that the run lacks, and settle its trials. A refusal changes nothing.

    Each step stands on its own, so after a kill the same call does the rest.
    """
    merge = Merge(found, session.held_results(found))
    session.fields.expect(found.names)
    session.fields.shapes = session.fields.shapes or found.shapes
    results, points = found.results, found.points
    for i, trial_id, moved in merge.settled:
        session.tell_results(
            algorithm, [trial_id], results[i : i + 1], points[i] if moved else None
        )
    added = found[merge.new]
    if len(added):
        session.add(algorithm, added.points, added.results, added.fidelity)
    if merge.edited:
        edits = [Correction(own, results[i : i + 1], points[i]) for i, own in merge.edited]
        session.correct(algorithm, edits)
    for i, trial_id in merge.doubtful[:1]:
        n, shown = len(merge.doubtful) - 1, own_id(trial_id)
        warnings.warn(
            f"{name_of(trial_id)} is at the same point as {found.place(i)}, with another result, "
            f"and both are kept.{f' So it is with {n:,} more rows.' * bool(n)} If it was a "
            f"mistake, withdraw it: correct({shown}, None), or skde tell STUDY {shown} none "
            "--correct.",
            stacklevel=4,
        )
    return _intake(found, merge, added)


def _intake(found: Imported, merge: Merge, added: Imported) -> Intake:
    taken = sorted([*merge.new.tolist(), *(each[0] for each in [*merge.settled, *merge.edited])])
    reasons, edited = _why_not_counted(found, taken), [i for i, _ in merge.edited]

    def some(rows: list[int], text: str) -> str:
        why = f", where {found.why_outside(rows[0])}" if text == _OUTSIDE else ""
        return f"{len(rows):,} {text} ({'first in ' * (len(rows) > 1)}{found.place(rows[0])}{why})"

    fates = {"added": len(added), "told to pending trials": len(merge.settled)}
    fates["there already"] = len(found) - len(taken)
    listed = [f"{n:,} {fate}" for fate, n in fates.items() if n]
    listed += [some(edited, "in place of an earlier result")] if edited else []
    name = found.layout.table.name if found.layout else "the source"
    sentences = [(f"Read {len(found):,} result{'s' * (len(found) != 1)} from {name}", listed)]
    if taken:
        n_counting = len(taken) - sum(map(len, reasons.values()))
        why = [some(rows, reason) for reason, rows in reasons.items()]
        sentences.append((f"Of the {len(taken):,} new, {n_counting:,} count", why))
    if found.left_out:
        sentences.append(("Rows left out", [f"{n:,} {why}" for why, n in found.left_out.items()]))
    summary = " ".join(f"{head}{': ' * bool(own)}{', '.join(own)}." for head, own in sentences)
    is_plain = not (reasons or edited or found.left_out.keys() - {"still pending"})
    return Intake(added, len(taken), len(edited), summary, is_plain)


def _why_not_counted(found: Imported, taken: list[int]) -> dict[str, list[int]]:
    reasons: dict[str, list[int]] = {}
    lacking, top = found.lacking, found.problem.top
    for i in (i for i in taken if not found.points[i].counts):
        too_fine = found.fidelity is not None and found.fidelity[i] > top
        reason = "above the highest fidelity" if too_fine else _OUTSIDE
        reasons.setdefault("without a needed output" if lacking[i] else reason, []).append(i)
    return reasons
