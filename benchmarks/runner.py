"""Run a benchmark's jobs on several processes, and never the same job twice.

A job is a dict of JSON values: the keyword arguments of one call, and the key of its result.
Results go to ``benchmarks/results/<name>.jsonl`` as they arrive. Delete that file to start again.
"""

import json
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from joblib import Parallel, delayed, parallel_config
from threadpoolctl import threadpool_limits

RESULTS = Path(__file__).parent / "results"

Job: TypeAlias = Mapping[str, Any]
Record: TypeAlias = dict[str, Any]


def run_jobs(
    name: str, function: Callable[..., Mapping[str, Any]], jobs: Iterable[Job], n_jobs: int = 1
) -> list[Record]:
    """Call ``function(**job)`` for each job that has no stored result.

    Returns a record per job, in order: the job's items, those that `function` returned, and the
    call's ``cpu_seconds``. Each process keeps BLAS to one thread.
    """
    jobs = list(jobs)
    stored = _read(name)
    missing = list({key: job for job in jobs if (key := _key(job)) not in stored}.values())
    RESULTS.mkdir(exist_ok=True)
    with parallel_config("loky", inner_max_num_threads=1), threadpool_limits(1):
        parallel = Parallel(n_jobs, return_as="generator_unordered", batch_size=1)
        finished = parallel(delayed(_call)(function, job) for job in missing)
        for count, line in enumerate(finished, 1):
            with _path(name).open("a", encoding="utf-8") as file:
                # The leading newline parts this line from a torn one before it.
                file.write("\n" + json.dumps(line, default=lambda value: value.tolist()))
            print(f"{name} {count}/{len(missing)} {_key(line['job'])}", file=sys.stderr)
    return load_records(name, jobs)


def load_records(name: str, jobs: Iterable[Job]) -> list[Record]:
    """Return the records of those `jobs` that have been run, in order, and run nothing."""
    stored = _read(name)
    return [stored[key] for key in map(_key, jobs) if key in stored]


def markdown_table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> str:
    """Lay out cells as a Markdown table: floats to three significant digits, None as a dash."""
    header = list(header)
    lines: list[Iterable[object]] = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(_cell, line))} |" for line in lines)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    return "-" if value is None else str(value)


def _call(function: Callable[..., Mapping[str, Any]], job: Job) -> Record:
    start = time.process_time()
    result = function(**job)
    return {"job": dict(job), "result": {"cpu_seconds": time.process_time() - start, **result}}


def _key(job: Job) -> str:
    return json.dumps(dict(job), sort_keys=True)


def _path(name: str) -> Path:
    return RESULTS / f"{name}.jsonl"


def _read(name: str) -> dict[str, Record]:
    path = _path(name)
    stored = {}
    for text in path.read_text(encoding="utf-8").splitlines() if path.exists() else []:
        try:
            line = json.loads(text)
        except json.JSONDecodeError:  # torn by an interruption: that job runs again
            continue
        stored[_key(line["job"])] = {**line["job"], **line["result"]}
    return stored
