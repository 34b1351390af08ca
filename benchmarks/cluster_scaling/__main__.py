"""What more workers buy, on a simulated clock.

    python -m benchmarks.cluster_scaling [--only tables smooth families busy] [--no-peers]

Every worker gets a new trial as soon as it is free. Unless a part says otherwise, an evaluation
takes a log-normal time with a mean of 1, and asking takes none.
"""

import argparse

from benchmarks.cluster_scaling import busy, families, smooth, tables

PARTS = ("tables", "smooth", "families", "busy")


def main() -> None:
    """Run what is missing, and print the tables."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--seeds", type=int, default=3, help="runs on each table and problem")
    parser.add_argument("--no-peers", dest="peers", action="store_false")
    arguments = parser.parse_args()
    makers = {
        "tables": lambda: tables.table(arguments.seeds, arguments.peers),
        "smooth": lambda: smooth.table(list(smooth.KINDS), arguments.seeds, arguments.peers),
        "families": lambda: families.table(arguments.peers),
        "busy": busy.table,
    }
    for part in arguments.only:
        print(makers[part](), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
