"""Run a tuning benchmark and print its tables.

    python -m benchmarks.tuning BENCHMARK [--only METHOD ...] [--jobs N]
    python -m benchmarks.tuning tables --plot FILE

Results are kept under benchmarks/results, and only those that are missing are computed.
"""

import argparse

from benchmarks.tuning import (
    families,
    long_table,
    manual_fixes,
    optimism,
    range_ends,
    real,
    shipping,
    simulators,
    tables,
    timing,
    unseen,
)

BENCHMARKS = {
    "families": (families.report, list(families.METHODS)),
    "fixes": (lambda methods, n_jobs: manual_fixes.report(), []),
    "million": (lambda methods, n_jobs: long_table.report(), []),
    "unseen": (unseen.report, list(unseen.METHODS)),
    "optimism": (optimism.report, list(optimism.SEARCHES)),
    "shipping": (shipping.report, list(shipping.TABLES)),
    "ends": (range_ends.report, list(range_ends.MODELS)),
    "tables": (tables.report, list(tables.SEEDS)),
    "real": (real.report, list(real.METHODS)),
    "simulators": (simulators.report, list(simulators.METHODS)),
    "timing": (lambda methods, n_jobs: timing.report(), []),
}


def main() -> None:
    """Parse the command line."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks.tuning", description=__doc__)
    parser.add_argument("benchmark", choices=BENCHMARKS)
    parser.add_argument("--only", nargs="+", metavar="METHOD", help="the methods to compare")
    parser.add_argument("--jobs", type=int, default=1, help="the number of processes")
    parser.add_argument("--plot", metavar="FILE", help="also draw the regrets on the tables")
    arguments = parser.parse_args()
    report, methods = BENCHMARKS[arguments.benchmark]
    if unknown := set(arguments.only or ()) - set(methods):
        parser.error(f"--only takes some of {methods}, not {sorted(unknown)}")
    if arguments.plot and arguments.benchmark != "tables":
        parser.error("--plot goes with the benchmark tables")
    print(report(arguments.only or methods, arguments.jobs))
    if arguments.plot:
        tables.plot(arguments.only or methods, arguments.plot)


if __name__ == "__main__":
    main()
