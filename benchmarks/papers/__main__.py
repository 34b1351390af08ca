"""Rerun a paper's experiment and print its tables. An interrupted command resumes."""

import argparse
from collections.abc import Sequence
from importlib import import_module

from benchmarks.papers import PAPERS
from benchmarks.runner import load_records, run_jobs


def main(argv: Sequence[str] | None = None) -> None:
    """Run the command line."""
    parser = argparse.ArgumentParser("python -m benchmarks.papers", description=__doc__)
    parser.add_argument("paper", choices=PAPERS)
    parser.add_argument("--runs", type=int, help="runs per function (default: as in the docs)")
    parser.add_argument("--jobs", type=int, default=2, help="processes (default: 2)")
    parser.add_argument(
        "--only",
        nargs="+",
        default=[],
        metavar="KEY=A,B",
        help="keep the runs that match, as in: --only function=F1,F9 seed=0",
    )
    parser.add_argument("--report", action="store_true", help="print what is stored; run nothing")
    args = parser.parse_args(argv)
    if args.jobs < 1 or (args.runs is not None and args.runs < 1):
        parser.error("--runs and --jobs must be at least 1")

    paper = import_module(f"benchmarks.papers.{PAPERS[args.paper]}")
    # Seed by seed, so that an interrupted command already has something on every function.
    jobs = sorted(paper.jobs(args.runs), key=lambda job: job["seed"])
    for condition in args.only:
        key, _, values = condition.partition("=")
        jobs = [job for job in jobs if str(job.get(key)) in values.split(",")]
        if not jobs:
            parser.error(f"no run matches --only {condition}")
    if args.report:
        records = load_records(args.paper, jobs)
    else:
        records = run_jobs(args.paper, paper.run, jobs, args.jobs)
    print(paper.report(records))
    minutes = sum(record["cpu_seconds"] for record in records) / 60
    print(f"\n{len(records)} of {len(jobs)} runs, {minutes:.1f} core-minutes.")


if __name__ == "__main__":
    main()
