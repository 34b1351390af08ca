"""Tune a controller on an external simulator with ask and tell; stop half way, and resume.

python examples/simulator.py            # stops and resumes by itself, in a temporary folder
python examples/simulator.py run.jsonl  # press Ctrl-C or kill it, then run it again
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import skde

# A stand-in for any program that reads settings and prints a result: a PID controller moves a mass
# on a spring to position 1, and the cost is the error over time plus a price on force.
SIMULATOR = """
import json, sys
for line in sys.stdin:
    gain = json.loads(line)
    position = velocity = integral = cost = 0.0
    for step in range(2000):
        error = 1 - position
        integral += 0.01 * error
        force = gain["p"] * error + gain["i"] * integral - gain["d"] * velocity
        velocity += 0.01 * (force - position - 0.2 * velocity)
        position += 0.01 * velocity
        cost += 0.01 * (abs(error) + 0.01 * force * force)
    print(json.dumps(cost if abs(position) < 100 else None), flush=True)  # None: unstable
"""
SPACE = {name: skde.Real(0.01, 100, log=True) for name in "pid"}


def tune(journal: Path, stop_at: int | None = None) -> None:
    """Run the search, or the rest of it, until it is done or has asked for `stop_at` trials."""
    optimizer = skde.JADE(SPACE, max_evals=400, pop_size=20, random_state=0, journal=journal)
    # Trials that an earlier run asked for, and never finished, come first.
    unfinished = list(optimizer.pending_)
    print(f"Starting with {optimizer.n_evals_} results and {len(unfinished)} unfinished.")
    command = [sys.executable, "-c", SIMULATOR]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as simulator:
        assert simulator.stdin is not None
        assert simulator.stdout is not None
        while unfinished or not optimizer.done:
            trial = unfinished.pop(0) if unfinished else optimizer.ask()
            if trial.id == stop_at:
                print(f"Stopped in the middle of trial {trial.id}.")
                break
            print(json.dumps(trial.params), file=simulator.stdin, flush=True)
            optimizer.tell(trial, json.loads(simulator.stdout.readline()))
    gains = ", ".join(f"{name}={value:.3f}" for name, value in optimizer.best_params_.items())
    print(
        f"Best cost after {optimizer.n_evals_} simulations: {optimizer.best_value_:.5f} ({gains})"
    )


def main() -> None:
    if len(sys.argv) > 1:
        tune(Path(sys.argv[1]))
        return
    with tempfile.TemporaryDirectory() as folder:
        tune(Path(folder, "run.jsonl"), stop_at=150)
        tune(Path(folder, "run.jsonl"))


if __name__ == "__main__":
    main()
