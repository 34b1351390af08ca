"""``skde import``, and the sheet that ``skde ask -o`` writes for it."""

from pathlib import Path
from typing import Any

from skde.cli.entry import say
from skde.cli.study import Study, find
from skde.importing import NamedOutputs
from skde.space.labels import composed


def import_(study: str, file: str, allow_changes: bool) -> None:
    """Take in the results of a file, and say what became of them."""
    from skde.cli.by_hand import open_study

    found = Study(find(study))
    if not Path(file).expanduser().exists():
        raise FileNotFoundError(f"There is no file {file}.")
    optimizer = open_study(found, allow_changes)
    session: Any = optimizer.__skde_session__()
    say(session.take_in(optimizer, file, named_outputs(found)).summary)
    if n := len(session.journal.pending):
        say(f"{n:,} trial{' is' if n == 1 else 's are'} pending.")


def named_outputs(study: Study) -> NamedOutputs | None:
    """Return a study's outputs, as a reader of tables needs to know them."""
    if (outputs := study.outputs) is None:
        return None
    measured = [name for name, output in outputs.each.items() if not output.expression]

    def made_from(name: str) -> list[str]:
        needed = outputs.formulas.needed_for([composed(name)])
        return [other for other in measured if composed(other) in needed]

    def compute(values: dict[str, float], params: Any) -> dict[str, float]:
        return outputs.with_computed(values, study.rules.values(params))

    every = {name: made_from(name) for name in outputs.each}
    return NamedOutputs(every, compute if outputs.formulas.each else None)
